/**
 * Reaches a service: looks its name up, races its addresses, negotiates with proxies and starts TLS.
 *
 * A connection closes with the scope. A dial that fails or is interrupted leaves no socket behind. A failure has the tag
 * of the attempt that got furthest, names its `phase`, and lists all `attempts`.
 */
import * as Config from "#effect/Config"
import type * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import type * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import type * as Scope from "#effect/Scope"
// Unlike the built-in one, this leaves no wrapper on a union, whose members could then not be provided or caught.
import type { NoInfer } from "#effect/Types"
import * as Address from "./Address.js"
import type { Connection } from "./Connection.js"
import * as Endpoint from "./Endpoint.js"
import { checkService, checkTarget, noOptions } from "./internal/dial/arguments.js"
import { dial } from "./internal/dial/dial.js"
import { makePool } from "./internal/dial/pool.js"
import { optional, optionalBoolean, optionalChoice, optionalDuration } from "./internal/input/config.js"
import type { Network } from "./Network.js"
import type { ProxyHandshake } from "./ProxyHandshake.js"
import type * as ProxyResolver from "./ProxyResolver.js"
import type { Resolver } from "./Resolver.js"
import type * as Socket from "./Socket.js"
import type { DialError, InvalidArgument } from "./SocketError.js"
import type * as Tls from "./Tls.js"

/** What `connect` takes: an address, an endpoint, or the text of either, such as `db.internal:5432`. */
export type Target = Address.Input | Endpoint.Endpoint

/** The services that a dial may use. `NodeNetwork.layer` and a simulated host each provide them all. */
export type Requirements = Network | Resolver | Tls.Tls

/** A connection that was dialled. Through a proxy, its `remoteAddress` is that of the first proxy. */
export interface Connected extends Connection {
  /** What was reached: the target with its name in ASCII, or the target of an SRV record. */
  readonly destination: Address.Address | Endpoint.Endpoint
  readonly route: ProxyResolver.Route
  /** What TLS with the target settled, if there was any. */
  readonly tls: Tls.Session | undefined
  /** The route ends at one of `applicationProxies`. Nothing has been said to that proxy, and `tls` was not started. */
  readonly leftToApplication: boolean
}

/**
 * A step of a dial. `Resolving` comes first and `Complete` last, once each. `Resolved` comes once, when there is an
 * address to try. The others come for each attempt that gets so far, and a failed attempt has no event of its own.
 */
export type Event =
  | { readonly _tag: "Resolving"; readonly target: string }
  | { readonly _tag: "Resolved" }
  | {
    readonly _tag: "Connecting"
    /** Not connected yet, so any option can be set. */
    readonly socket: Socket.Socket
    /** The target's address, or the first proxy's. */
    readonly address: Address.Address
    readonly route: ProxyResolver.Route
  }
  | { readonly _tag: "Connected"; readonly connection: Connection; readonly route: ProxyResolver.Route }
  | { readonly _tag: "ProxyNegotiating"; readonly connection: Connection; readonly proxy: ProxyResolver.Proxied }
  | { readonly _tag: "ProxyNegotiated"; readonly connection: Connection; readonly proxy: ProxyResolver.Proxied }
  | { readonly _tag: "TlsHandshaking"; readonly connection: Connection }
  | { readonly _tag: "TlsHandshaked"; readonly connection: Tls.Secured }
  | {
    readonly _tag: "Complete"
    /** None if the dial failed or was interrupted. */
    readonly connection: Option.Option<Connected>
  }

/** Options of a dial. `E` and `R` are those of `onEvent`. */
export interface Options<out E = never, out R = never> {
  /** The limit on the whole call. None by default. */
  readonly timeout?: Duration.Input | undefined
  /**
   * The limit on each attempt: its connect and its handshakes together. By default 30 s, except that connects on the
   * last route get as long as the system allows.
   */
  readonly attemptTimeout?: Duration.Input | undefined
  /** The limit on each later wait of the connection. None by default. */
  readonly ioTimeout?: Duration.Input | undefined
  /** How long a connect has before the name's next address is tried beside it. 250 ms by default, and 10 ms at least. */
  readonly attemptDelay?: Duration.Input | undefined

  /** Connect only to addresses of this family. By default any that `localAddress` can reach. */
  readonly family?: Address.Family | undefined
  /** Bind each socket here first. Give port 0, unless there is only one address to try. */
  readonly localAddress?: Address.Input | undefined
  /** `stream` by default. On a `seqpacket` connection each `write` is one record, and so is each `read`. */
  readonly type?: "stream" | "seqpacket" | undefined
  /** As for `Socket.make`. By default, the usual one for the family and type. */
  readonly protocol?: Socket.MakeOptions["protocol"]
  /** Set on each socket before it is bound and connected. */
  readonly socketOptions?: Socket.Options | undefined

  /** Whether to ask a proxy resolver. On by default. A Unix address is always reached directly. */
  readonly enableProxy?: boolean | undefined
  /** By default the `ProxyResolver` that is provided. With none, connections are direct. */
  readonly proxyResolver?: ProxyResolver.Service | undefined
  /** Protocols of your own, by the scheme of the proxy's URI. One may replace a built-in protocol. */
  readonly proxyHandshakes?: Readonly<Record<string, ProxyHandshake>> | undefined
  /** Proxy protocols that the caller speaks itself; see `Connected.leftToApplication`. None by default. */
  readonly applicationProxies?: ReadonlyArray<string> | undefined
  /** TLS with an `https://` proxy, for all proxies or for each. It inherits nothing from `tls`. */
  readonly proxyTls?: Tls.ClientOptions | ((proxy: ProxyResolver.Proxied) => Tls.ClientOptions) | undefined

  /** TLS with the target, verified against the host or domain that was asked for. Off by default, whatever the scheme. */
  readonly tls?: boolean | Tls.ClientOptions | undefined

  /**
   * Runs at each step, and the step waits for it. If it fails, the dial ends with that failure. For `Complete` it runs
   * as a finalizer does: after an interruption too, uninterruptibly, and outside `timeout`.
   */
  readonly onEvent?: ((event: Event) => Effect.Effect<unknown, E, R>) | undefined
}

/** A dial, as an Effect. */
export type Dial<E = never, R = never> = Effect.Effect<Connected, DialError | E, Requirements | Scope.Scope | R>

/** Connects to an address, or to a host and port. A target that cannot be read fails with `InvalidArgument`. */
export const connect = <E = never, R = never>(
  target: Target,
  options: Options<E, R> = noOptions
): Dial<NoInfer<E>, NoInfer<R>> => Effect.flatMap(checkTarget(target), (destination) => dial(destination, options))

/** Connects to `host` or `host:port`, as `Endpoint.parse` reads it. The proxy resolver is asked for the scheme `none`. */
export const connectToHost = <E = never, R = never>(
  text: string,
  defaultPort?: number,
  options: Options<E, R> = noOptions
): Dial<NoInfer<E>, NoInfer<R>> =>
  Effect.flatMap(Endpoint.parse(text, defaultPort), (endpoint) => connect(endpoint, options))

/** Connects to the host and port of a URI. Its scheme chooses the proxy, and implies neither a port nor TLS. */
export const connectToUri = <E = never, R = never>(
  uri: string,
  defaultPort?: number,
  options: Options<E, R> = noOptions
): Dial<NoInfer<E>, NoInfer<R>> =>
  Effect.flatMap(Endpoint.parseUri(uri, defaultPort), (endpoint) => connect(endpoint, options))

/**
 * Connects to the targets of `_service._tcp.domain` in the order of RFC 2782, or with no such record to the domain on
 * the service's usual port. It fails with `NameNotFound` if there is neither, or if the record says that the service
 * is not offered.
 */
export const connectToService = <E = never, R = never>(
  domain: string,
  service: string,
  options: Options<E, R> = noOptions
): Dial<NoInfer<E>, NoInfer<R>> =>
  Effect.flatMap(Effect.fromResult(checkService(domain, service)), (located) => dial(located, options))

/** Options of a pool, and of each of its dials. */
export interface PoolOptions<out E = never, out R = never> extends Options<E, R> {
  /** The most connections that are open or being dialled at once. 10 by default. */
  readonly size?: number | undefined
  /** How long an unused connection is kept. 30 s by default. With 0, none is used twice. */
  readonly idleTimeout?: Duration.Input | undefined
}

/** Connections to one target. `E` is the failure of `onEvent`. */
export interface Pool<out E = never> {
  /**
   * Lends a connection to `body`, and dials one if none is idle. While `size` are lent, callers wait in the order in
   * which they came, for as long as it takes; an interrupted one just leaves the line. Nothing is tried twice.
   *
   * The connection goes back only if `body` succeeds, and leaves both directions open, nothing unread, and no read or
   * write that it gave up on. Otherwise it is closed. It fails as a dial does, and with `Closed` after the pool's scope.
   *
   * Do not keep the connection after `body` ends. A `use` inside another needs a second connection, and waits for ever if
   * every holder does the same.
   */
  readonly use: <A, E2, R2>(
    body: (connection: Connected) => Effect.Effect<A, E2, R2>
  ) => Effect.Effect<A, DialError | E | E2, R2>
}

/**
 * A pool of connections to a target, dialled when they are first needed, with the services that are provided here. An
 * idle connection is closed as soon as its peer closes or sends anything, and the scope's end closes all of them, also
 * those in use. A target or an option that cannot be used fails at once, with `InvalidArgument`.
 *
 * Before an idle connection is lent, the system is asked again whether its peer has closed. The portable driver cannot
 * ask on Windows, Bun or Deno, so it waits for the event loop to. A host that vanishes says nothing either way.
 */
export const pool = <E = never, R = never>(
  target: Target,
  options: PoolOptions<E, R> = noOptions
): Effect.Effect<Pool<NoInfer<E>>, InvalidArgument, Requirements | Scope.Scope | NoInfer<R>> =>
  Effect.flatMap(checkTarget(target), (destination) => makePool(destination, options))

/** The four calls, with defaults. */
export interface Client<out E = never, out R = never> {
  readonly options: Options<E, R>
  connect<E2 = never, R2 = never>(target: Target, options?: Options<E2, R2>): Dial<E | NoInfer<E2>, R | NoInfer<R2>>
  connectToHost<E2 = never, R2 = never>(
    text: string,
    defaultPort?: number,
    options?: Options<E2, R2>
  ): Dial<E | NoInfer<E2>, R | NoInfer<R2>>
  connectToUri<E2 = never, R2 = never>(
    uri: string,
    defaultPort?: number,
    options?: Options<E2, R2>
  ): Dial<E | NoInfer<E2>, R | NoInfer<R2>>
  connectToService<E2 = never, R2 = never>(
    domain: string,
    service: string,
    options?: Options<E2, R2>
  ): Dial<E | NoInfer<E2>, R | NoInfer<R2>>
}

const withoutUndefined = <A extends object>(fields: A): Partial<A> =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as Partial<A>

/**
 * Keeps defaults. An option of a call replaces its default whole, unless it is `undefined`. Where both have an
 * `onEvent`, the default one runs first. A client holds no resource, and its options are checked at each dial.
 */
export const make = <E = never, R = never>(defaults: Options<E, R> = noOptions): Client<NoInfer<E>, NoInfer<R>> => {
  const merge = <E2, R2>(options: Options<E2, R2> | undefined): Options<E | E2, R | R2> => {
    if (options === undefined) return defaults
    const [first, second] = [defaults.onEvent, options.onEvent]
    const both = first && second && { onEvent: (event: Event) => Effect.flatMap(first(event), () => second(event)) }
    return { ...defaults, ...withoutUndefined(options), ...both }
  }
  return {
    options: defaults,
    connect: (target, options) => connect(target, merge(options)),
    connectToHost: (text, defaultPort, options) => connectToHost(text, defaultPort, merge(options)),
    connectToUri: (uri, defaultPort, options) => connectToUri(uri, defaultPort, merge(options)),
    connectToService: (domain, service, options) => connectToService(domain, service, merge(options))
  }
}

/**
 * Reads `TIMEOUT`, `ATTEMPT_TIMEOUT`, `ATTEMPT_DELAY`, `IO_TIMEOUT`, `FAMILY`, `LOCAL_ADDRESS`, `ENABLE_PROXY` and `TLS`,
 * all optional. Give them a prefix with `Config.nested`. Only those that are set are in the result, so it can be spread
 * over defaults.
 */
export const config: Config.Config<Options> = Config.all({
  timeout: optionalDuration("TIMEOUT"),
  attemptTimeout: optionalDuration("ATTEMPT_TIMEOUT"),
  attemptDelay: optionalDuration("ATTEMPT_DELAY"),
  ioTimeout: optionalDuration("IO_TIMEOUT"),
  family: optionalChoice("FAMILY", ["ipv4", "ipv6", "unix"]),
  localAddress: optional(
    "LOCAL_ADDRESS",
    "an address such as 10.0.0.2:0",
    (text) => Result.getOrUndefined(Address.parse(text))
  ),
  enableProxy: optionalBoolean("ENABLE_PROXY"),
  tls: optionalBoolean("TLS")
}).pipe(Config.map(withoutUndefined))
