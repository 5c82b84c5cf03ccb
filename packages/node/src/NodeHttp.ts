/** Node's own HTTP servers, on this library's connections. */
import * as Effect from "#effect/Effect"
import type * as Scope from "#effect/Scope"
import type * as Stream from "#effect/Stream"
import { type Connection, Service, type SocketError } from "effect-sockets"
import type { Server } from "node:http"
import type { Http2SecureServer, Http2Server } from "node:http2"
import { adopt, converse } from "./internal/http/server.js"

/**
 * A handler for `Service` that gives its connection to a server of `node:http`, `node:https` or `node:http2`, and ends
 * when that is done with it. The server need not listen: it is then told `listening` now and closed with the scope, since
 * only between those does Node enforce `headersTimeout` and `requestTimeout`.
 *
 * When the service drains, an idle connection closes, a response says `Connection: close`, and an HTTP/2 client is sent
 * GOAWAY. A connection that was upgraded is left to its owner. An interruption in mid-answer resets the client.
 */
export const handler = (
  server: Server | Http2Server | Http2SecureServer
): Effect.Effect<Service.Handler<Connection.Connection>, never, Scope.Scope> =>
  Effect.as(adopt(server), (connection) => converse(server, connection))

/** `Service.serve` with `handler`. A connection holds a worker for as long as it is kept alive. */
export const serve = <C extends Connection.Connection, E, R>(
  connections: Stream.Stream<C, E, R>,
  server: Server | Http2Server | Http2SecureServer,
  options: Service.Options<C, never> = {}
): Effect.Effect<void, E | SocketError.InvalidArgument, Exclude<R, Scope.Scope>> =>
  Effect.scoped(Effect.flatMap(handler(server), (handle) => Service.serve(connections, handle, options)))
