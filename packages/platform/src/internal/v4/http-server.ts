/** An app of Effect 4's, as listeners for a `node:http` server. It imports optional peers. */
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import * as Effect from "effect/Effect"
import type * as HttpMiddleware from "effect/http/HttpMiddleware"
import type * as HttpServer from "effect/http/HttpServer"
import * as Scope from "effect/Scope"
import type { IncomingMessage, RequestListener } from "node:http"
import type { Duplex } from "node:stream"
import type { WebSocketServer } from "ws"

export { toServerAddress as toHttpAddress } from "./addresses.js"

export type App = Parameters<Parameters<typeof HttpServer.make>[0]["serve"]>[0]
export type Middleware = HttpMiddleware.HttpMiddleware

export const layerServices: typeof NodeHttpServer.layerHttpServices = NodeHttpServer.layerHttpServices

/** The fibers of requests are interrupted with the scope, which waits for them. */
export const handlersOf = (
  app: App,
  middleware: Middleware | undefined,
  webSockets: WebSocketServer
): Effect.Effect<
  {
    readonly onRequest: RequestListener
    readonly onUpgrade: (request: IncomingMessage, socket: Duplex, head: Buffer) => void
  },
  never,
  Scope.Scope
> =>
  Effect.gen(function*() {
    const scope = yield* Scope.fork(yield* Effect.scope, "parallel")
    const options = { scope, middleware: middleware as ((app: App) => App) | undefined }
    return {
      onRequest: yield* NodeHttpServer.makeHandler(app, options),
      onUpgrade: yield* NodeHttpServer.makeUpgradeHandler(Effect.succeed(webSockets), app, options)
    }
  })
