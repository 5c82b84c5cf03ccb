// An echo server on Effect 4's own sockets. It is not compiled, since the benchmark's types are Effect 3's.
import * as NodeSocketServer from "@effect/platform-node/NodeSocketServer"
import * as Effect from "effect/Effect"

const echo = (socket) =>
  Effect.gen(function*() {
    const { pull } = yield* socket.reader
    const writer = yield* socket.writer
    while (true) {
      const chunks = yield* pull
      yield* chunks.length === 1 ? writer.write(chunks[0]) : writer.writeAll(chunks)
    }
  }).pipe(Effect.scoped, Effect.ignore)

await Effect.runPromise(Effect.scoped(Effect.gen(function*() {
  const server = yield* NodeSocketServer.make({ host: "127.0.0.1", port: 0, backlog: 4096, noDelay: true })
  console.log(String(server.address.port))
  yield* server.run(echo)
})))
