/** A host, by name or by address, and a port: what a client dials. Only `resolve` looks a host up. */
import * as Arr from "#effect/Array"
import type * as Config from "#effect/Config"
import * as Effect from "#effect/Effect"
import * as Fiber from "#effect/Fiber"
import * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import { failureOf } from "#effect/results"
import * as Address from "./Address.js"
import { type Checked, integer, invalid } from "./internal/input/arguments.js"
import { oneOf } from "./internal/input/choice.js"
import { quoteWithoutSecrets } from "./internal/input/secrets.js"
import { setting } from "./internal/input/setting.js"
import { bothFamilies, lookupHost, oneFamily } from "./internal/names/lookups.js"
import { asciiHost, joinHostAndPort, parsePort, splitHostAndPort } from "./internal/routes/host.js"
import * as Uri from "./internal/routes/uri.js"
import { Resolver, wellKnownPort } from "./Resolver.js"
import type { InvalidArgument, ResolveError } from "./SocketError.js"

/** A host and a port. */
export interface Endpoint {
  /** A name or an IP address, with no brackets. */
  readonly host: string
  readonly port: number
  /** The scheme in lower case, if the endpoint came from a URI. */
  readonly scheme?: string | undefined
}

const operation = "parse endpoint"

const refuse = (text: string, why: string): Checked<never> => invalid(operation, `${quoteWithoutSecrets(text)} ${why}`)

const portOr = (text: string, port: number | undefined, defaultPort: number | undefined): Checked<number> => {
  if (defaultPort === undefined) return port === undefined ? refuse(text, "has no port") : Result.succeed(port)
  return Result.map(integer(operation, "the default port", defaultPort, 0, 65535), () => port ?? defaultPort)
}

/** The host, and the port as a number or as the name of a service. */
const split = (text: string, defaultPort: number | undefined): Checked<{ host: string; port: number | string }> => {
  if (typeof text !== "string") return refuse(text, "is not text")
  if (text.includes("://")) return refuse(text, "is a URI, where a host or host:port is needed")
  const parts = splitHostAndPort(text)
  if (parts === undefined || asciiHost(parts.host) === undefined) {
    return refuse(text, "is not like example.com, example.com:80, 192.0.2.1:http or [::1]:80")
  }
  const { host, port } = parts
  if (port !== undefined && /^[a-z][\w+.-]{0,63}$/i.test(port)) return Result.succeed({ host, port })
  const number = port === undefined ? undefined : parsePort(port)
  return port !== undefined && number === undefined
    ? refuse(text, "has a port that is neither a number up to 65535 nor the name of a service")
    : Result.map(portOr(text, number, defaultPort), (port) => ({ host, port }))
}

const withService = (host: string, service: string, port: Option.Option<number>): Checked<Endpoint> =>
  Option.isSome(port)
    ? Result.succeed({ host, port: port.value })
    : invalid(operation, `"${service}", the port of "${host}", is not a known TCP service`)

const servicePort = (service: string): Effect.Effect<Option.Option<number>> =>
  Effect.flatMap(
    Effect.serviceOption(Resolver),
    (resolver) =>
      Option.isSome(resolver)
        ? resolver.value.lookupPort(service, "tcp")
        : Effect.succeed(wellKnownPort(service, "tcp"))
  )

/**
 * Reads `host` or `host:port`, and keeps the host as it is written. An IPv6 address needs brackets to take a port. The
 * port may be a TCP service such as `https`, which the `Resolver` is asked for if one is provided, and
 * `Resolver.wellKnownPort` if not.
 *
 * Fails with `InvalidArgument` for a host that is neither a name nor an address, a bad port, or no port and no default.
 */
export const parse = (text: string, defaultPort?: number): Effect.Effect<Endpoint, InvalidArgument> =>
  Effect.flatMap(Effect.fromResult(split(text, defaultPort)), ({ host, port }) =>
    typeof port === "number"
      ? Effect.succeed({ host, port })
      : Effect.flatMap(servicePort(port.toLowerCase()), (found) => Effect.fromResult(withService(host, port, found))))

/**
 * Reads the scheme, host and port of a URI. A Unicode host becomes punycode. The scheme implies no port: a URI without
 * one has `defaultPort`.
 *
 * Fails with `InvalidArgument` as `parse` does. The message leaves out credentials, path and query.
 */
export const parseUri = (
  uri: string,
  defaultPort?: number
): Effect.Effect<Endpoint & { readonly scheme: string }, InvalidArgument> =>
  Effect.flatMap(Effect.fromResult(Uri.parseUri(operation, uri)), ({ authority, scheme }) =>
    authority === undefined
      ? Effect.fromResult(refuse(uri, "has no host"))
      : Effect.fromResult(
        Result.map(portOr(uri, authority.port, defaultPort), (port) => ({ host: authority.host, port, scheme }))
      ))

/** Options of `resolve`. */
export interface ResolveOptions {
  /** Give only addresses of this family. By default, both. */
  readonly family?: Address.Inet["family"] | undefined
}

/**
 * The addresses of an endpoint, or of text that `parse` reads, for what takes no name: `Datagram`, `Listener` and
 * `Socket`. Those of IPv4 come first. An IP address gives itself, with no look-up.
 *
 * The system's resolver is asked once for both families, and any other for each. It fails only if neither has an
 * address: with `ResolverFailure` if a look-up got no answer, and else with `NameNotFound`.
 */
export const resolve = (
  endpoint: Endpoint | string,
  options: ResolveOptions = {}
): Effect.Effect<Arr.NonEmptyReadonlyArray<Address.Inet>, ResolveError, Resolver> =>
  Effect.gen(function*() {
    const { host, port } = yield* parse(
      typeof endpoint === "string" ? endpoint : joinHostAndPort(endpoint.host, endpoint.port)
    )
    const both = ["ipv4", "ipv6"] as const
    const families = options.family === undefined
      ? both
      : [yield* Effect.fromResult(oneOf("resolve", "family", options.family, both))] as const
    const literal = Result.getOrUndefined(Address.inet(host, port))
    if (literal !== undefined) {
      if (families.some((family) => family === literal.family)) return [literal] as const
      return yield* Effect.fromResult(invalid("resolve", `${host} is not of the family ${families[0]}`))
    }
    const resolver = yield* Resolver
    const name = { host: asciiHost(host) ?? host, port }
    const whole = options.family === undefined ? bothFamilies(resolver, false) : undefined
    const [first, second] = Arr.map(
      whole === undefined ? Arr.map(families, (family) => oneFamily(resolver, family)) : Arr.of(whole),
      (question) => Effect.result(lookupHost(resolver, name, question, "resolve"))
    )
    // Not a concurrent `forEach`, which on Effect 3 can hang if it is interrupted as it starts.
    const results = second === undefined ? Arr.of(yield* first) : yield* Effect.acquireUseRelease(
      Effect.forkChild(Effect.interruptible(second)),
      (other) => Effect.all([first, Fiber.join(other)]),
      Fiber.interrupt
    )
    const found = Arr.getSuccesses(results).flat()
    const addresses = both.flatMap((family) => found.filter((address) => address.family === family))
    if (Arr.isArrayNonEmpty(addresses)) return addresses
    const unanswered = results.find((result) => Result.isFailure(result) && failureOf(result)._tag !== "NameNotFound")
    return yield* Effect.fromResult(unanswered ?? results[0])
  })

/** `host:port`, which `parse` reads back, or with a scheme `scheme://host:port`, which `parseUri` reads back. */
export const format = ({ host, port, scheme }: Endpoint): string =>
  scheme === undefined ? joinHostAndPort(host, port) : Uri.formatUri(scheme, host, port)

/**
 * Reads `host` or `host:port` from configuration. Quotes, surrounding space and a trailing CR are ignored. Service
 * names are those of `Resolver.wellKnownPort`.
 */
export const config = (name: string, defaultPort?: number): Config.Config<Endpoint> =>
  setting(
    name,
    (text) =>
      Result.flatMap(
        split(text, defaultPort),
        ({ host, port }) =>
          typeof port === "number"
            ? Result.succeed({ host, port })
            : withService(host, port, wellKnownPort(port, "tcp"))
      )
  )
