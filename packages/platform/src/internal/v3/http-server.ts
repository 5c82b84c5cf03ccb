/** An app of Effect 3's, as listeners for a `node:http` server. It imports optional peers. */
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import { toIncomingMessage } from "@effect/platform-node/NodeHttpServerRequest"
import type * as HttpApp from "@effect/platform/HttpApp"
import type * as HttpMiddleware from "@effect/platform/HttpMiddleware"
import type * as HttpServer from "@effect/platform/HttpServer"
import { clientAbortFiberId } from "@effect/platform/HttpServerError"
import { HttpServerRequest } from "@effect/platform/HttpServerRequest"
import * as Socket from "@effect/platform/Socket"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { type IncomingMessage, type RequestListener, ServerResponse } from "node:http"
import type * as Net from "node:net"
import type { Duplex } from "node:stream"
import type { WebSocket, WebSocketServer } from "ws"
import type { Address } from "../../../../core/src/Address.js"
import { Signal } from "../../../../core/src/internal/wait/signal.js"
import { toServerAddress } from "./addresses.js"
import { socketError } from "./socket/errors.js"

export type App = HttpApp.Default<unknown>
export type Middleware = HttpMiddleware.HttpMiddleware

export const layerServices: typeof NodeHttpServer.layerContext = NodeHttpServer.layerContext

/** Effect's test client knows only IPv4's wildcard, and so that is what Node's Layer reports for both. */
export const toHttpAddress = (address: Address): HttpServer.Address =>
  address.host === "::" ? { _tag: "TcpAddress", hostname: "0.0.0.0", port: address.port } : toServerAddress(address)

/** A request to upgrade. `@effect/platform-node` keeps its handler for those to itself, and to a server that listens. */
interface Upgrade {
  readonly socket: Net.Socket
  readonly head: Buffer
  readonly response: ServerResponse
}

const accept = (
  webSockets: WebSocketServer,
  request: IncomingMessage,
  { head, response, socket }: Upgrade
): Effect.Effect<Socket.Socket> => {
  const handshake = Effect.async<WebSocket, Socket.SocketError>((resume) => {
    // `ws` answers a handshake that it refuses, and tells nobody.
    const fail = (): void => resume(Effect.fail(socketError("Open")(new Error("The WebSocket handshake failed"))))
    if (socket.destroyed) return fail()
    socket.once("close", fail)
    response.detachSocket(socket)
    // With no socket this sends nothing, and makes Effect drop the response that the app gives later.
    response.end()
    webSockets.handleUpgrade(request, socket, head, (client) => {
      socket.off("close", fail)
      resume(Effect.succeed(client))
    })
  })
  return Socket.fromWebSocket(Effect.map(
    Effect.acquireRelease(handshake, (client) => Effect.sync(() => client.close())),
    (client) => client as unknown as globalThis.WebSocket
  ))
}

const upgradable = (request: HttpServerRequest, upgrade: HttpServerRequest["upgrade"]): HttpServerRequest => {
  const modify: HttpServerRequest["modify"] = (options) => upgradable(request.modify(options), upgrade)
  return Object.create(request, { upgrade: { value: upgrade }, modify: { value: modify } }) as HttpServerRequest
}

/**
 * Apps that are at work are interrupted with the scope, which waits for them. It cannot wait for their whole fibers: one
 * that answers a client who has gone waits for ever, uninterruptibly, to hear that its answer was sent.
 */
const supervised = (app: App): Effect.Effect<App, never, Scope.Scope> =>
  Effect.suspend(() => {
    const working = new Set<Fiber.RuntimeFiber<unknown, unknown>>()
    const ends = new Signal()
    const allEnded: Effect.Effect<void> = Effect.suspend(() =>
      working.size === 0 ? Effect.void : Effect.zipRight(ends.wait(), allEnded)
    )
    const stop = Effect.suspend(() => {
      for (const fiber of working) fiber.unsafeInterruptAsFork(fiber.id())
      return allEnded
    })
    const watched: App = Effect.withFiberRuntime((fiber) => {
      working.add(fiber)
      return Effect.ensuring(app, Effect.sync(() => working.delete(fiber) && ends.notify()))
    })
    return Effect.as(Effect.addFinalizer(() => stop), watched)
  })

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
    const watched = yield* supervised(app)
    const upgrades = new WeakMap<IncomingMessage, Upgrade>()
    const tracked: App = Effect.withFiberRuntime((fiber) => {
      const request = Context.unsafeGet(fiber.currentContext, HttpServerRequest)
      const source = toIncomingMessage(request)
      const upgrade = upgrades.get(source)
      if (upgrade === undefined) return watched
      upgrade.socket.once(
        "close",
        () => upgrade.socket.writableEnded || fiber.unsafeInterruptAsFork(clientAbortFiberId)
      )
      return Effect.provideService(watched, HttpServerRequest, upgradable(request, accept(webSockets, source, upgrade)))
    })
    const onRequest = yield* NodeHttpServer.makeHandler(tracked, middleware as (app: App) => App)
    const onUpgrade = (request: IncomingMessage, stream: Duplex, head: Buffer): void => {
      const [socket, response] = [stream as Net.Socket, new ServerResponse(request)]
      response.shouldKeepAlive = false
      response.assignSocket(socket)
      // After a plain answer nothing reads the socket, so nothing else would close it.
      response.once("finish", () => response.socket?.destroySoon())
      upgrades.set(request, { socket, head, response })
      onRequest(request, response)
    }
    return { onRequest, onUpgrade }
  })
