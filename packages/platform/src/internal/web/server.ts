/** Effect's `HttpServer`, as a `node:http` server under a `Service`. It imports optional peers. */
import { type App, handlersOf, type Middleware, toHttpAddress } from "#adapters/http-server"
import * as Effect from "#effect/Effect"
import type * as HttpServer from "#effect/HttpServer"
import type * as Scope from "#effect/Scope"
import { createServer, type Server } from "node:http"
import type { Duplex } from "node:stream"
import { type WebSocket, WebSocketServer } from "ws"
import { integer } from "../../../../core/src/internal/input/arguments.js"
import { CurrentDrain, Drain } from "../../../../core/src/internal/serve/drain.js"
import type { Listener } from "../../../../core/src/Listener.js"
import * as Service from "../../../../core/src/Service.js"
import { InvalidArgument } from "../../../../core/src/SocketError.js"
import type * as Tls from "../../../../core/src/Tls.js"
import * as NodeHttp from "../../../../node/src/NodeHttp.js"
import type { ServeOptions } from "../../PlatformHttpServer.js"
import { frontOf } from "../front.js"
import { closeWithClient } from "./pipelining.js"

export { layerServices } from "#adapters/http-server"

const goingAway = 1001

/** Nothing but a close frame ends a WebSocket, so a drain sends one to each, and to each that opens later. */
class WebSockets extends WebSocketServer {
  #draining = false

  drain(): void {
    if (this.#draining) return
    this.#draining = true
    for (const client of this.clients) client.close(goingAway)
  }

  override handleUpgrade(...[request, socket, head, done]: Parameters<WebSocketServer["handleUpgrade"]>): void {
    super.handleUpgrade(request, socket, head, (client: WebSocket) => {
      // Effect listens only while the socket is read, and an error that nobody hears would end the process.
      client.on("error", () => {})
      done(client, request)
      if (this.#draining) client.close(goingAway)
    })
  }
}

const nodeServer = ({ http = {} }: ServeOptions): Effect.Effect<Server, InvalidArgument> =>
  Effect.try({
    try: () => createServer(http),
    catch: (error) => new InvalidArgument({ operation: "serve HTTP", detail: `in http, ${(error as Error).message}` })
  })

/** `reopen` gives the listener for an app that is served after a drain has closed the first. */
export const serverOn = <Source>(
  first: Listener<Source>,
  reopen: Effect.Effect<Listener<Source>>,
  options: ServeOptions
): Effect.Effect<Parameters<typeof HttpServer.make>[0], InvalidArgument, Tls.Tls> =>
  Effect.gen(function*() {
    const { drainTimeout = "20 seconds", maxMessageSize = 100 * 1024 * 1024 } = options
    const settings = { ...options, drainTimeout }
    const { address, around } = yield* frontOf(first, settings)
    const maxPayload = yield* Effect.fromResult(integer("serve HTTP", "maxMessageSize", maxMessageSize, 1))
    yield* nodeServer(options)
    let open: Listener<Source> | undefined = first

    const serve = (app: App, middleware?: Middleware): Effect.Effect<void, InvalidArgument, Scope.Scope> =>
      Effect.gen(function*() {
        const listener = open ??= yield* reopen
        if (options.closeListeners !== false) yield* Effect.addFinalizer(() => Effect.sync(() => open = undefined))
        const [server, webSockets] = [yield* nodeServer(options), new WebSockets({ noServer: true, maxPayload })]
        // The fibers of requests are not those of connections, so `Service.draining` has to be brought to them.
        const drain = new Drain()
        const { onRequest, onUpgrade } = yield* Effect.provideService(
          handlersOf(app, middleware, webSockets),
          CurrentDrain,
          drain
        )
        server.on("request", closeWithClient).on("request", onRequest).on(
          "upgrade",
          (request, socket: Duplex, head: Buffer) => {
            // Node has stopped listening to this socket.
            socket.on("error", () => {})
            onUpgrade(request, socket, head)
          }
        )
        const handle = around(yield* NodeHttp.handler(server))
        const watch = Effect.forkChild(Effect.map(Service.draining, () => {
          drain.begin()
          webSockets.drain()
        }))
        // Last, so that its drain comes first when the scope closes, while the app can still answer.
        yield* Service.make(listener.connections, (connection) => Effect.andThen(watch, handle(connection)), settings)
      })

    return { address: toHttpAddress(address), serve: (app, middleware) => Effect.orDie(serve(app, middleware)) }
  })
