/**
 * Effect's `Socket` and `SocketServer`, on `Client` and `Service`. Its RPC, its cluster and anything else that is written
 * for those two then has proxies, TLS, back-pressure and the simulated network.
 *
 * Failures are Effect's errors, each with one of ours as its `cause` and that one's message. Where this page says `run`,
 * on Effect 4 read the scope of a `reader`.
 */
import { serverError, socketError } from "#adapters/socket/errors"
import * as sockets from "#adapters/socket/socket"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Layer from "#effect/Layer"
import * as Scope from "#effect/Scope"
import * as Socket from "#effect/Socket"
import * as SocketServer from "#effect/SocketServer"
import * as Tracer from "#effect/Tracer"
import type { NoInfer } from "#effect/Types"
import * as Client from "../../core/src/Client.js"
import type { Connection } from "../../core/src/Connection.js"
import { checkTarget, settingsOf } from "../../core/src/internal/dial/arguments.js"
import * as Listener from "../../core/src/Listener.js"
import type { Network } from "../../core/src/Network.js"
import type * as Service from "../../core/src/Service.js"
import type * as Tls from "../../core/src/Tls.js"
import { limitsOf } from "./internal/socket/limits.js"
import { connected, dialling, outputOf } from "./internal/socket/link.js"
import { serverOn } from "./internal/socket/server.js"

/**
 * How far reading may run ahead. A chunk is pending while the Effect that `run`'s handler gave for it has not ended. At
 * either limit reading pauses, and so the peer's writes wait. Effect 4's `Socket` reads only when it is pulled, and needs
 * neither.
 */
export interface ReadOptions {
  /** 1024 by default. With 1, chunks are handled strictly in turn, which does not suit RPC's streams. */
  readonly maxPendingChunks?: number | "unbounded" | undefined
  /** 16 MiB by default. */
  readonly maxPendingBytes?: number | "unbounded" | undefined
}

/** Options of `make` and `layer`. `R` is what `onEvent` requires. */
export interface Options<out R = never> extends Client.Options<unknown, R>, ReadOptions {}

/** Options of `fromListener`. */
export interface ServeOptions extends Service.Options, ReadOptions {
  /** Whether the listener closes when `run` is interrupted. Off by default, so that `run` can be called again. */
  readonly closeListeners?: boolean | undefined
  /** TLS with each client, before the handler sees it. Off by default. */
  readonly tls?: Tls.ServerOptions | undefined
  /** Goes around the handling of each connection, TLS included: the place for a time-out or a PROXY header. */
  readonly middleware?:
    | (<R>(handle: Service.Handler<Connection, unknown, R>) => Service.Handler<Connection, unknown, R | Scope.Scope>)
    | undefined
}

/** Options of `makeServer` and `layerServer`. */
export interface ServerOptions extends ServeOptions, Listener.Options, Omit<Listener.AddressOptions, "type"> {}

/**
 * The connection under a `Socket`, for its addresses and options. Handlers of both kinds of `run` have it, and so do
 * RPC's handlers and middleware. Their types cannot say so: read it with `Effect.serviceOption`.
 */
export const CurrentConnection: Context.Service<Connection, Connection> = sockets.CurrentConnection

const openError = socketError("Open")

/**
 * A `Socket` that dials for each `run`, and closes that connection when the `run` ends. A second `run` waits for the
 * first. Writes wait while there is no connection, and one that is interrupted is sent whole or not at all.
 *
 * A target or a setting that cannot be read fails here, and a failed dial fails `run`, both with the reason `Open`.
 */
export const make = <R = never>(
  target: Client.Target,
  options: Options<R> = {}
): Effect.Effect<Socket.Socket, Socket.SocketError, Client.Requirements | Exclude<NoInfer<R>, Scope.Scope>> =>
  Effect.gen(function*() {
    yield* checkTarget(target)
    yield* Effect.fromResult(settingsOf(options))
    const limits = yield* Effect.fromResult(limitsOf("connect", options))
    const captured = yield* Effect.context<Client.Requirements | Exclude<R, Scope.Scope>>()
    // A dial belongs to the span and the scope of its `run`.
    const context = Context.omit(Tracer.ParentSpan)(captured) as typeof captured
    const dial = Fibers.scopeWith((scope) =>
      Effect.provide(Scope.provide(Client.connect(target, options), scope), context)
    ) as Effect.Effect<Connection, unknown, Scope.Scope>
    return yield* Effect.provide(
      sockets.makeSocket(dialling(Effect.mapError(dial, openError)), { limits, role: "client" }),
      context
    )
  }).pipe(Effect.mapError(openError))

/** `make`, as a Layer that stands where `NodeSocket.layerNet` would. Provide a `ProxyResolver` to it, if any. */
export const layer = <R = never>(
  target: Client.Target,
  options: Options<R> = {}
): Layer.Layer<Socket.Socket, Socket.SocketError, Client.Requirements | Exclude<NoInfer<R>, Scope.Scope>> =>
  Layer.effect(Socket.Socket, make(target, options))

/**
 * A `Socket` on a connection that stays its owner's: the end of a `run` does not close it, and writes need no `run`.
 * Only a limit that cannot be read fails, with the reason `Open`.
 */
export const fromConnection = (
  connection: Connection,
  options: ReadOptions = {}
): Effect.Effect<Socket.Socket, Socket.SocketError> =>
  Effect.gen(function*() {
    const limits = yield* Effect.mapError(Effect.fromResult(limitsOf("make a socket", options)), openError)
    return yield* sockets.makeSocket(connected(yield* outputOf(connection)), { limits })
  })

/**
 * A `SocketServer` on a listener of your own, whose first address it reports. `run` is `Service.serve`, with its limit
 * of 1024 `workers`, and each handler gets a `Socket` as from `fromConnection`.
 *
 * A bad option, or a listener with no address, fails here with the reason `Open`. `run` fails with `Unknown` if the
 * listener fails or is closed.
 */
export const fromListener = <Source>(
  listener: Listener.Listener<Source>,
  options: ServeOptions = {}
): Effect.Effect<SocketServer.Service, SocketServer.SocketServerError, Tls.Tls> =>
  Effect.mapError(serverOn(listener, options), serverError("Open"))

/** `fromListener` on `Listener.listen`, whose failure has the reason `Open` too. Clients wait in the backlog for `run`. */
export const makeServer = (
  address: Listener.AddressInput | ReadonlyArray<Listener.AddressInput>,
  options: ServerOptions = {}
): Effect.Effect<SocketServer.Service, SocketServer.SocketServerError, Network | Tls.Tls | Scope.Scope> =>
  Listener.listen(address, options).pipe(
    Effect.flatMap((listener) => Effect.onError(serverOn(listener, options), () => listener.close)),
    Effect.mapError(serverError("Open"))
  )

/** `makeServer`, as a Layer that stands where `NodeSocketServer.layer` would. */
export const layerServer = (
  address: Listener.AddressInput | ReadonlyArray<Listener.AddressInput>,
  options: ServerOptions = {}
): Layer.Layer<SocketServer.SocketServer, SocketServer.SocketServerError, Network | Tls.Tls> =>
  Layer.effect(SocketServer.SocketServer, makeServer(address, options))
