/** Resolvers for Node: the system's, and one that asks chosen DNS servers. Neither keeps a cache. */
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Layer from "#effect/Layer"
import * as Result from "#effect/Result"
import { Address, Resolver, SocketError } from "effect-sockets"
import * as dns from "node:dns"
import { makeLookupPort } from "./internal/names/services.js"

type Lookup = Resolver.Service["lookup"]

type Answer<A> = Effect.Effect<ReadonlyArray<A>, SocketError.ResolveError>

type Callback<A> = (error: NodeJS.ErrnoException | null, records: ReadonlyArray<A>) => void

const operation = "resolve"

const noSuchName: ReadonlySet<string | undefined> = new Set(["ENOTFOUND", "ENODATA", "EBADNAME", "EAI_ADDRFAMILY"])

const reasons: ReadonlyMap<string | undefined, string> = new Map([
  ["EAI_AGAIN", "no DNS server gave an answer"],
  ["ETIMEOUT", "no DNS server answered in time"],
  ["ECONNREFUSED", "no DNS server could be reached"],
  ["EREFUSED", "the DNS server refused the query"],
  ["ESERVFAIL", "the DNS server reported a failure"]
])

const refuse = (operation: string, value: unknown, why: string) =>
  Effect.fail(new SocketError.InvalidArgument({ operation, detail: `${JSON.stringify(value)?.slice(0, 300)} ${why}` }))

/** Runs one look-up. `start` gives the way to cancel it, if it has one. */
const ask = <A>(name: string, wanted: string, start: (done: Callback<A>) => Effect.Effect<void> | void): Answer<A> =>
  typeof name !== "string" || !/^[\w.~-]{1,254}$/.test(name)
    ? refuse(operation, name, "is not a host name in ASCII")
    : Fibers.park((resume) =>
      start((error, records) => {
        if (error === null && records.length > 0) return resume(Effect.succeed(records))
        const details = { operation, target: name, errno: error?.code }
        resume(Effect.fail(
          error === null || noSuchName.has(error.code)
            ? new SocketError.NameNotFound({ ...details, detail: `it has no ${wanted}` })
            : new SocketError.ResolverFailure({ ...details, detail: reasons.get(error.code) ?? error.message })
        ))
      })
    )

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

const addressOf = { ipv4: "IPv4 address", ipv6: "IPv6 address" }

// No AI_ADDRCONFIG: with it, a machine that has only loopback cannot resolve even the names in its hosts file.
const systemLookup: Lookup = (name, family) =>
  ask<dns.LookupAddress>(name, addressOf[family], (done) => {
    dns.lookup(name, { family: family === "ipv4" ? 4 : 6, all: true, hints: 0, verbatim: true }, done)
  }).pipe(Effect.map((records) => [...new Set(records.map(({ address }) => address))]))

const dnsLookup = (servers: ReadonlyArray<string>): Lookup => (name, family) =>
  query<string>(
    servers,
    name,
    addressOf[family],
    (channel, done) => family === "ipv4" ? channel.resolve4(name, done) : channel.resolve6(name, done)
  )

const make = (lookup: Lookup, servers?: ReadonlyArray<string>): Resolver.Service => ({
  lookup: (name, family) => {
    // RFC 6761 section 6.3. A hosts file that has it in one family only would send the other's query to DNS.
    if (/^localhost\.?$/i.test(name)) return Effect.succeed([family === "ipv4" ? "127.0.0.1" : "::1"])
    const literal = typeof name === "string" ? Result.getOrUndefined(Address.inet(name, 0)) : undefined
    if (literal?.family === family) return Effect.succeed([literal.host])
    if (literal !== undefined) {
      return Effect.fail(
        new SocketError.NameNotFound({ operation, target: name, detail: `it is no ${addressOf[family]}` })
      )
    }
    // The C library would read `010.0.0.1` as 8.0.0.1, and `127.1` as 127.0.0.1, past any rule about addresses.
    return /^(?:(?:\d+|0x[\da-f]*)(?:\.|$)){1,4}$/i.test(name)
      ? refuse(operation, name, "is neither a name nor an IPv4 address of four plain numbers up to 255")
      : lookup(name, family)
  },
  lookupSrv: (name) =>
    query<dns.SrvRecord>(servers, name, "SRV record", (channel, done) => channel.resolveSrv(name, done)).pipe(
      Effect.map((records) =>
        records.map(({ name, port, priority, weight }) => ({ target: name, port, priority, weight }))
      )
    ),
  lookupPort: makeLookupPort()
})

/**
 * The system's resolver. Addresses come from `getaddrinfo`, so the hosts file and search domains count, SRV records
 * from the system's DNS servers, and service names from `/etc/services` and then `Resolver.wellKnownPort`. `localhost`
 * is always loopback.
 *
 * An interrupted look-up returns at once, but `getaddrinfo` cannot be cancelled: it keeps a thread of Node's pool, and
 * so the process, until it has its answer.
 */
export const layer: Layer.Layer<Resolver.Resolver> = Layer.sync(Resolver.Resolver, () => make(systemLookup))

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
 * `ResolverFailure`. Service names and `localhost` are as in `layer`.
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
