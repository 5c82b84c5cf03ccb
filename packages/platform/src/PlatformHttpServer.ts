/**
 * Effect's `HttpServer` on `Service`: an `HttpApi`, a router, its WebSockets and its RPC gain a bounded pool, a drain,
 * TLS, the PROXY protocol and the simulated network. It needs `@effect/platform-node` and `ws` once a Layer is built.
 */
import * as Context from "#effect/Context"
import type * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import type * as Etag from "#effect/Etag"
import type * as HttpPlatform from "#effect/HttpPlatform"
import * as HttpServer from "#effect/HttpServer"
import * as HttpServerError from "#effect/HttpServerError"
import * as Layer from "#effect/Layer"
import type * as NodeServices from "#effect/NodeServices"
import * as Scope from "#effect/Scope"
import type * as Http from "node:http"
import type { Connection } from "../../core/src/Connection.js"
import * as Listener from "../../core/src/Listener.js"
import { Network } from "../../core/src/Network.js"
import type * as Service from "../../core/src/Service.js"
import type * as Tls from "../../core/src/Tls.js"
import { explained } from "./internal/explained.js"
import { load } from "./internal/peers.js"

/** Options of `layerFromListener`. A connection holds one of the `workers` for as long as it is open. */
export interface ServeOptions extends Service.Options {
  /** How long the requests that are under way may go on once the server ends: 20 seconds. */
  readonly drainTimeout?: Duration.Input | undefined
  /** TLS with each client. Off by default. */
  readonly tls?: Tls.ServerOptions | undefined
  /** Goes around the handling of each connection, TLS included: the place for a PROXY header. */
  readonly middleware?:
    | (<R>(handle: Service.Handler<Connection, unknown, R>) => Service.Handler<Connection, unknown, R | Scope.Scope>)
    | undefined
  /** For Node's `createServer`, such as `keepAliveTimeout` and `maxHeaderSize`. */
  readonly http?: Http.ServerOptions | undefined
  /** The largest WebSocket message, in bytes: 100 MiB. A larger one closes its socket with the code 1009. */
  readonly maxMessageSize?: number | undefined
}

/** Options of `layer`. */
export interface Options extends ServeOptions, Listener.Options, Omit<Listener.AddressOptions, "type"> {}

/** All that `NodeHttpServer.layer` provides. */
export type Services = HttpServer.HttpServer | HttpPlatform.HttpPlatform | Etag.Generator | NodeServices.NodeServices

const serveError = (cause: unknown): HttpServerError.ServeError => explained(new HttpServerError.ServeError({ cause }))

const make = <Source>(
  listener: Listener.Listener<Source>,
  reopen: Effect.Effect<Listener.Listener<Source>>,
  options: ServeOptions
): Effect.Effect<Context.Context<Services>, unknown, Tls.Tls | Scope.Scope> =>
  Effect.gen(function*() {
    const web = yield* load("serve HTTP", "@effect/platform-node and ws", () => import("./internal/web/server.js"))
    const server = HttpServer.make(yield* web.serverOn(listener, reopen, options))
    return Context.add(yield* Layer.build(web.layerServices), HttpServer.HttpServer, server)
  })

/**
 * Stands where `NodeHttpServer.layer` would. Clients wait in the backlog until an app is served. When the app's scope
 * ends the server drains: it refuses new clients, closes idle connections, tells WebSockets that it is going away
 * (1001), and gives requests `drainTimeout` to finish. They can watch `Service.draining`. An app that is served after
 * that gets the same address.
 *
 * An address that cannot be bound, a bad option or a missing package fails with `ServeError`, whose `cause` is ours.
 */
export const layer = (
  address: Listener.AddressInput | ReadonlyArray<Listener.AddressInput>,
  options: Options = {}
): Layer.Layer<Services, HttpServerError.ServeError, Network | Tls.Tls> =>
  Layer.effectContext(
    Effect.gen(function*() {
      const [network, scope] = [yield* Network, yield* Effect.scope]
      // Before the packages load, so that a simulated client cannot come too early.
      const listener = yield* Listener.listen(address, options)
      const reopen = Listener.listen(yield* listener.addresses, options).pipe(
        Effect.provideService(Network, network),
        Scope.provide(scope),
        Effect.orDie
      )
      return yield* make(listener, reopen, options)
    }).pipe(Effect.mapError(serveError))
  )

/**
 * `layer` on a listener of your own, such as one from systemd, whose first address it reports. Closing the listener
 * drains the server. A drain closes the listener, unless `closeListeners` is false.
 */
export const layerFromListener = <Source>(
  listener: Listener.Listener<Source>,
  options: ServeOptions = {}
): Layer.Layer<Services, HttpServerError.ServeError, Tls.Tls> =>
  Layer.effectContext(Effect.mapError(make(listener, Effect.succeed(listener), options), serveError))
