// A worker that answers each line with its index, and misbehaves on request.
import { Effect, Option } from "#effect"
import { Framing, Listener, Service } from "effect-sockets"
import { NodeNetwork, NodeWorkers } from "effect-sockets/node"

const [address = ""] = process.argv.slice(2)

Effect.gen(function*() {
  const index = Option.getOrThrow(yield* NodeWorkers.index)
  const listener = yield* Listener.listen(address, { socketOptions: { reusePort: true } })
  const service = yield* Service.make(listener.connections, (connection) =>
    Effect.gen(function*() {
      const lines = Framing.lines(connection)
      for (let line = yield* lines.read; Option.isSome(line); line = yield* lines.read) {
        if (line.value === "exit") process.exit(3)
        yield* lines.write(String(index))
      }
    }), { drainTimeout: "1 minute" })
  yield* NodeWorkers.ready
  yield* service.join
}).pipe(Effect.scoped, Effect.provide(NodeNetwork.layerNative), NodeWorkers.runMain)
