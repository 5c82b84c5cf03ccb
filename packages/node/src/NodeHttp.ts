/** Node's own HTTP servers, on this library's connections. */
import * as Effect from "#effect/Effect"
import * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import type * as Scope from "#effect/Scope"
import type * as Stream from "#effect/Stream"
import { type Connection, Service, type SocketError } from "effect-sockets"
import type { IncomingMessage, Server, ServerResponse } from "node:http"
import { wrap } from "./internal/duplex/socket.js"
import { runtime } from "./internal/runtime.js"

/** Has a server that does not listen behave as one that does, and gives the way to end that. */
const announce = (server: Server): () => void => {
  if (server.listening) return () => {}
  const heard = server.emit("listening")
  // Deno keeps no connection alive on a server that is not listening.
  if (runtime === "Deno") Object.defineProperty(server, "listening", { value: true, configurable: true })
  return () => {
    Reflect.deleteProperty(server, "listening")
    if (heard && !server.listening) server.close()
  }
}

/**
 * A handler for `Service` that gives its connection to a `node:http` server, and ends when that is done with it. The
 * server need not listen: it is then told `listening` now and closed with the scope, since only between those does
 * Node enforce `headersTimeout` and `requestTimeout`.
 */
export const handler = (
  server: Server
): Effect.Effect<Service.Handler<Connection.Connection>, never, Scope.Scope> =>
  Effect.as(
    Effect.acquireRelease(
      Effect.sync(() => announce(server)),
      (withdraw) => Effect.sync(withdraw)
    ),
    (connection) =>
      // Node destroys a socket with an error right after it has answered 400, and a reset would drop that answer.
      Effect.scoped(
        Effect.flatMap(
          wrap(connection, { allowHalfOpen: true, resetOnError: false }),
          (socket) =>
            Fibers.park<void>((resume) => {
              socket.once("close", () => resume(Effect.void))
              server.emit("connection", socket)
            })
        )
      )
  )

/**
 * `Service.serve` with `handler`. A connection holds a worker for as long as it is kept alive. When the drain begins,
 * idle connections close at once, and the others as soon as their response has been sent.
 */
export const serve = <C extends Connection.Connection, E, R>(
  connections: Stream.Stream<C, E, R>,
  server: Server,
  options: Service.Options<C, never> = {}
): Effect.Effect<void, E | SocketError.InvalidArgument, Exclude<R, Scope.Scope>> =>
  Effect.scoped(Effect.gen(function*() {
    let draining = false
    const afterResponse = (): void => void (draining && server.closeIdleConnections())
    const onRequest = (_: IncomingMessage, response: ServerResponse): void => void response.once("close", afterResponse)
    yield* Effect.acquireRelease(
      Effect.sync(() => server.on("request", onRequest)),
      () => Effect.sync(() => server.off("request", onRequest))
    )
    const service = yield* Effect.forkScoped(Service.serve(connections, yield* handler(server), options))
    return yield* Effect.onInterrupt(Fiber.join(service), () =>
      Effect.sync(() => {
        draining = true
        server.closeIdleConnections()
      }))
  }))
