/** An echo server on `@effect/platform-node`, through `run` and `writer`: its Channel is a layer on top of these. */
import * as NodeSocketServer from "@effect/platform-node/NodeSocketServer"
import type { Socket } from "@effect/platform/Socket"
import * as Effect from "effect/Effect"

const echo = (socket: Socket) =>
  Effect.ignore(Effect.scoped(Effect.flatMap(socket.writer, (write) => socket.run(write))))

await Effect.gen(function*() {
  const server = yield* NodeSocketServer.make({ host: "127.0.0.1", port: 0, backlog: 4096, noDelay: true })
  if (server.address._tag === "TcpAddress") console.log(String(server.address.port))
  yield* server.run(echo)
}).pipe(Effect.scoped, Effect.runPromise)
