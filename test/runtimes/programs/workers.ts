// Runs itself as two worker processes on a port that it holds, asks one, and ends them.
import { Effect, Option } from "#effect"
import { Client, Listener, Service, Socket } from "effect-sockets"
import { NodeNetwork, NodeWorkers } from "effect-sockets/node"

const socketOptions = { reusePort: true }

const worker = Effect.gen(function*() {
  const listener = yield* Listener.listen(process.argv[2] ?? "", { socketOptions })
  const service = yield* Service.make(listener.connections, (client) => client.write("served"))
  yield* Effect.andThen(NodeWorkers.ready, service.join)
})

const parent = Effect.gen(function*() {
  const holder = yield* Socket.make({ family: "ipv4" })
  yield* Effect.andThen(holder.setOptions(socketOptions), holder.bind("127.0.0.1:0"))
  const address = String(yield* holder.localAddress)
  yield* NodeWorkers.make(process.argv[1] ?? "", { kind: "process", count: 2, args: [address] })
  console.log(new TextDecoder().decode(yield* (yield* Client.connect(address)).readExactly(6)))
})

Effect.gen(function*() {
  yield* Option.isSome(yield* NodeWorkers.index) ? worker : parent
}).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer), NodeWorkers.runMain)
