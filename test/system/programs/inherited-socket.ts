/** Adopts descriptor 3, and answers each line on it in capitals. */
import { Effect, Stream } from "#effect"
import { Connection, Framing, Socket } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"

await Effect.gen(function*() {
  const socket = yield* Socket.fromFd(3)
  const lines = Framing.lines(yield* Connection.fromSocket(socket))
  yield* lines.write(`${socket.family} ${socket.type} ${yield* socket.state} ${yield* socket.fd}`)
  yield* Stream.run(Stream.map(lines.stream, (line) => line.toUpperCase()), lines.sink)
}).pipe(Effect.scoped, Effect.provide(NodeNetwork.layerNative), Effect.runPromise)
