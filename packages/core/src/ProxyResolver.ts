/**
 * Decides which proxies, if any, lead to a URI. The built-in resolvers do no I/O and look up no name. With no resolver
 * provided, every connection is direct.
 */
import type { ConfigError } from "#effect/Config"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as Option from "#effect/Option"
import type * as Redacted from "#effect/Redacted"
import * as Result from "#effect/Result"
import { type Checked, invalid } from "./internal/input/arguments.js"
import { quoteWithoutSecrets } from "./internal/input/secrets.js"
import { readEnvironment } from "./internal/routes/environment.js"
import { direct as directRoute, formatRoute } from "./internal/routes/proxy.js"
import * as Rules from "./internal/routes/rules.js"
import { isScheme, parseUri } from "./internal/routes/uri.js"
import type { InvalidArgument, ResolveError } from "./SocketError.js"

/** Connect to the target itself. */
export interface Direct {
  readonly _tag: "Direct"
}

/** Connect through a proxy. */
export interface Proxied {
  readonly _tag: "Proxied"
  /** `http`, `https`, `socks5`, `socks5h`, `socks4a`, `socks4`, or the name of a protocol of your own. Lower case. */
  readonly protocol: string
  /** An ASCII name or an IP address, with no brackets. */
  readonly host: string
  readonly port: number
  readonly username?: string | undefined
  readonly password?: Redacted.Redacted | undefined
  /** More headers for an HTTP proxy. The built-in resolvers give every value as `Redacted`. */
  readonly headers?: Readonly<Record<string, string | Redacted.Redacted>> | undefined
  /** The previous hop of a chain: the proxy through which this one is reached. */
  readonly via?: Proxied | undefined
}

/** One way to reach a target. */
export type Route = Direct | Proxied

/** A proxy given field by field. Nothing in it is percent-decoded. */
export interface ProxyFields {
  /** As in `Proxied`, or `socks` for socks5, socks4a and socks4 in that order. */
  readonly protocol: string
  readonly host: string
  /** By default 80 for `http`, 443 for `https` and 1080 for SOCKS. Any other protocol needs one. */
  readonly port?: number | undefined
  readonly username?: string | undefined
  readonly password?: string | Redacted.Redacted | undefined
  /** More headers for an HTTP proxy. */
  readonly headers?: Readonly<Record<string, string | Redacted.Redacted>> | undefined
  /** The proxy through which this one is reached. A chain has at most 8 proxies. */
  readonly via?: Proxy | undefined
}

/** A proxy: a URI such as `socks5://ann:secret@gate:1080`, `gate:3128` (HTTP) or `direct://`; its fields; or a route. */
export type Proxy = string | Redacted.Redacted | ProxyFields | Route

/** The rules of a resolver. Where a list of proxies is given, each is tried if those before it fail. */
export interface Options {
  /** For every scheme that `uriProxies` leaves out. By default those are direct. */
  readonly defaultProxy?: Proxy | ReadonlyArray<Proxy> | undefined
  /** Proxies by scheme, in any letter case. A dial with no scheme has the scheme `none`. */
  readonly uriProxies?: Readonly<Record<string, Proxy | ReadonlyArray<Proxy> | undefined>> | undefined
  /**
   * What is reached directly: a name with its subdomains, an IP address, either with a `:port`, a range such as
   * `10.0.0.0/8`, or `*`. Any other entry is skipped, with a warning in the log.
   */
  readonly ignoreHosts?: ReadonlyArray<string> | undefined
}

/** How the proxy variables are read. */
export interface EnvOptions {
  /** Whether `https_proxy` stands in for `all_proxy` when that is not set. By default it does not. */
  readonly httpsProxyAsDefault?: boolean | undefined
}

/** An option or variable that is set, but played no part in a decision. */
export interface Unused {
  readonly setting: string
  readonly reason: string
}

/** Why a URI gets its routes. It shows no password or header. */
export interface Explanation {
  readonly routes: ReadonlyArray<Route>
  /** The kind of rule that decided. `Custom` is a resolver that has no `explain`. */
  readonly rule: "Ignored" | "Scheme" | "Default" | "NoProxy" | "Custom"
  /** The option or variable that decided, such as `defaultProxy` or `HTTPS_PROXY`. */
  readonly setting?: string | undefined
  /** The ignore entry that matched. */
  readonly entry?: string | undefined
  readonly unused: ReadonlyArray<Unused>
  /** All of this in words, for a person. */
  readonly message: string
}

/** What a resolver does. One of your own needs only `lookup`. */
export interface Service {
  /** The routes to try, in order. A client asks for `scheme://host:port`, with `none` if the dial has no scheme. */
  readonly lookup: (uri: string) => Effect.Effect<ReadonlyArray<Route>, ResolveError>
  readonly explain?: (uri: string) => Effect.Effect<Explanation, ResolveError>
}

/** The tag of the service. */
export class ProxyResolver extends Context.Service<ProxyResolver, Service>()("effect-sockets/ProxyResolver") {}

/** The route that uses no proxy. */
export const direct: Route = directRoute

/** A route as a URI with no credentials, such as `socks5://gate:1080`, followed by ` via ` and any previous hop. */
export const format = (route: Route): string => formatRoute(route)

const settingsOf = ({ defaultProxy, ignoreHosts, uriProxies = {} }: Options): Checked<Rules.Settings> => {
  const proxies: Array<Rules.ProxySetting> = []
  for (const [key, proxy] of Object.entries(uriProxies)) {
    if (proxy === undefined) continue
    if (!isScheme(key)) {
      return invalid(Rules.configuring, `uriProxies has ${quoteWithoutSecrets(key)}, which is not a scheme like https`)
    }
    const scheme = key.toLowerCase()
    const name = `uriProxies.${scheme}`
    if (proxies.some((other) => other.name === name)) return invalid(Rules.configuring, `${name} is given twice`)
    proxies.push({ name, proxies: proxy, schemes: [scheme] })
  }
  if (defaultProxy !== undefined) proxies.push({ name: "defaultProxy", proxies: defaultProxy, schemes: "others" })
  if (ignoreHosts !== undefined && !(Array.isArray(ignoreHosts) && ignoreHosts.every((e) => typeof e === "string"))) {
    return invalid(Rules.configuring, "ignoreHosts must be an array of strings")
  }
  return Result.succeed({ proxies, ignore: ignoreHosts && { name: "ignoreHosts", entries: ignoreHosts }, unused: [] })
}

/** Compiles rules into a resolver. A proxy that cannot be understood fails with `InvalidArgument`, naming the option. */
export const make = (options: Options = {}): Effect.Effect<Required<Service>, InvalidArgument> =>
  Effect.flatMap(Effect.fromResult(settingsOf(options)), Rules.resolverOf)

/**
 * Makes a resolver from `http_proxy` (http and ws), `https_proxy` (https and wss), `all_proxy` (the rest, and dials
 * with no scheme) and `no_proxy`, read once through `Config`. Lower case wins over upper case, and an empty variable
 * is not set. Under CGI, where a client can set it, `HTTP_PROXY` is ignored with a warning. As with curl, a user
 * name with no password is sent to an HTTP proxy with an empty one.
 *
 * A proxy that cannot be understood fails with `InvalidArgument`, naming the variable.
 */
export const fromEnv = (options: EnvOptions = {}): Effect.Effect<Required<Service>, InvalidArgument | ConfigError> =>
  Effect.flatMap(readEnvironment(options), Rules.resolverOf)

/** Provides the resolver of `make`. */
export const layer = (options?: Options): Layer.Layer<ProxyResolver, InvalidArgument> =>
  Layer.effect(ProxyResolver, make(options))

/** Provides the resolver of `fromEnv`, with options. */
export const layerFromEnvWith = (options: EnvOptions): Layer.Layer<ProxyResolver, InvalidArgument | ConfigError> =>
  Layer.effect(ProxyResolver, fromEnv(options))

/** Provides the resolver of `fromEnv`. */
export const layerFromEnv: Layer.Layer<ProxyResolver, InvalidArgument | ConfigError> = layerFromEnvWith({})

const current: Effect.Effect<Service> = Effect.map(
  Effect.serviceOption(ProxyResolver),
  Option.getOrElse(() => Rules.noProxies)
)

/**
 * The routes to a URI, in the order in which to try them, from the resolver that is provided. A built-in resolver
 * fails only with `InvalidArgument`, for text that is no URI.
 */
export const lookup = (uri: string): Effect.Effect<ReadonlyArray<Route>, ResolveError> =>
  Effect.flatMap(current, (resolver) => resolver.lookup(uri))

/** Which rule decides a URI's routes, and which settings do not apply to it. It fails as `lookup` does. */
export const explain = (uri: string): Effect.Effect<Explanation, ResolveError> =>
  Effect.gen(function*() {
    const resolver = yield* current
    if (resolver.explain !== undefined) return yield* resolver.explain(uri)
    const parsed = yield* Effect.fromResult(parseUri(Rules.lookingUp, uri))
    return Rules.explanation(parsed, { routes: yield* resolver.lookup(uri), rule: "Custom" }, [])
  })
