/** Resolvers for Node: the system's, and one that asks chosen DNS servers. Neither keeps a cache. */
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as Result from "#effect/Result"
import { Address, Resolver, type SocketError } from "effect-sockets"
import * as dns from "node:dns"
import {
  addressOf,
  type Answer,
  ask,
  type Callback,
  isLocalhost,
  loopback,
  notFound,
  refuse,
  unlessNumeric
} from "./internal/names/questions.js"
import { makeLookupPort } from "./internal/names/services.js"
import { systemLookup } from "./internal/names/system.js"

type Lookup = Resolver.Service["lookup"]

/** A channel for one query, since cancelling ends every query of a channel. With no servers it has the system's. */
const query = <A>(
  servers: ReadonlyArray<string> | undefined,
  name: string,
  wanted: string,
  send: (channel: dns.Resolver, done: Callback<A>) => void
): Answer<A> =>
  ask(name, wanted, (done) => {
    const channel = new dns.Resolver({ timeout: 2000, tries: 3 })
    if (servers !== undefined) channel.setServers(servers)
    send(channel, done)
    return Effect.sync(() => channel.cancel())
  })

const dnsLookup = (servers: ReadonlyArray<string>): Lookup => (name, family) =>
  isLocalhost(name) ? Effect.succeed(loopback(family)) : unlessNumeric(name, family, () =>
    query<string>(
      servers,
      name,
      addressOf(family),
      (channel, done) => family === "ipv4" ? channel.resolve4(name, done) : channel.resolve6(name, done)
    ))

const make = (lookup: Lookup, servers?: ReadonlyArray<string>): Resolver.Service => ({
  lookup,
  lookupSrv: (name) =>
    isLocalhost(name) ? notFound(name, "it has no SRV record") : Effect.map(
      query<dns.SrvRecord>(servers, name, "SRV record", (channel, done) => channel.resolveSrv(name, done)),
      (records) => records.map(({ name, port, priority, weight }) => ({ target: name, port, priority, weight }))
    ),
  lookupPort: makeLookupPort()
})

const system = (): Resolver.Service => {
  const lookup: Lookup = (name, family) => systemLookup(name, family, false)
  return {
    ...make(lookup),
    bothFamilies: { insteadOf: lookup, lookup: (name, { toConnect }) => systemLookup(name, undefined, toConnect) }
  }
}

/**
 * The system's resolver. Addresses come from one `getaddrinfo` for both families, so the hosts file, search domains and
 * the system's order count. SRV records come from the system's DNS servers, and service names from `/etc/services` and
 * then `Resolver.wellKnownPort`. `localhost` is always loopback, and so is a name under it that the hosts file lacks.
 *
 * An interrupted look-up returns at once, but `getaddrinfo` cannot be cancelled: it keeps a thread of Node's pool, and
 * so the process, until it has its answer.
 */
export const layer: Layer.Layer<Resolver.Resolver> = Layer.sync(Resolver.Resolver, system)

/** Which DNS servers to ask. */
export interface DnsOptions {
  /** IP addresses, in order of preference, each with an optional port: `10.0.0.2`, `[::1]:5353`. The default port is 53. */
  readonly servers: ReadonlyArray<Address.Input>
}

const serverOf = (input: Address.Input): Effect.Effect<string, SocketError.InvalidArgument> => {
  const address = Result.getOrUndefined(
    Address.parse(input).pipe(Result.orElse(() => Address.inet(String(input).replace(/^\[(.*)\]$/, "$1"), 53)))
  )
  // Node would drop a zone without a word.
  return address === undefined || address.family === "unix" || address.port === 0 || address.zone !== undefined
    ? refuse("choose DNS servers", String(input), "is not like 10.0.0.2, 10.0.0.2:53 or [::1]:53")
    : Effect.succeed(address.toString())
}

/**
 * A resolver that asks only the given DNS servers, with no hosts file and no search domains. It uses no thread, and an
 * interruption cancels the query. A silent server is tried three times, first for 2 seconds, and then gives
 * `ResolverFailure`. Service names are as in `layer`. `localhost` and the names under it are loopback.
 *
 * The Layer fails with `InvalidArgument` if there is no server, or if one is not an IP address.
 */
export const layerDns = (options: DnsOptions): Layer.Layer<Resolver.Resolver, SocketError.InvalidArgument> =>
  Layer.effect(
    Resolver.Resolver,
    options.servers.length === 0
      ? refuse("choose DNS servers", options.servers, "has no server")
      : Effect.map(Effect.forEach(options.servers, serverOf), (servers) => make(dnsLookup(servers), servers))
  )
