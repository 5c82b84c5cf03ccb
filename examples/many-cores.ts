/**
 * One port, served by a process for each core. Each answers a line with its process id. SIGTERM or Ctrl-C drains them
 * all, and one that is killed is replaced. It needs the native driver.
 *
 *   node build/examples/many-cores.js [address] [count]
 */
import { Console, Effect, Option, Schema } from "effect"
import { Address, type Connection, Framing, Listener, Service, Socket } from "effect-sockets"
import { NodeNetwork, NodeWorkers } from "effect-sockets/node"

const [address = "127.0.0.1:7000", count] = process.argv.slice(2)

const answer = (connection: Connection.Connection) =>
  Effect.gen(function*() {
    const lines = Framing.lines(connection)
    while (Option.isSome(yield* lines.read)) yield* lines.write(String(process.pid))
  })

const worker = Effect.gen(function*() {
  const listener = yield* Listener.listen(address, { socketOptions: { reusePort: true } })
  const service = yield* Service.make(listener.connections, answer, { drainTimeout: "20 seconds" })
  yield* NodeWorkers.ready
  yield* service.join
})

const parent = Effect.gen(function*() {
  // Port 0 must be one port for all. A socket that is bound and does not listen holds it, and is given no clients.
  const reserved = yield* Socket.make({ family: Schema.decodeUnknownSync(Address.schema)(address).family })
  yield* reserved.setOptions({ reusePort: true })
  yield* reserved.bind(address)
  const chosen = (yield* reserved.localAddress).toString()
  yield* Effect.addFinalizer(() => Console.log("drained"))
  const workers = yield* NodeWorkers.make(import.meta.url, {
    args: [chosen],
    count: count === undefined ? undefined : Number(count)
  })
  yield* Console.log(`serving on ${chosen}`)
  yield* workers.join
})

Effect.gen(function*() {
  if (Option.isSome(yield* NodeWorkers.index)) yield* worker
  else yield* parent
}).pipe(Effect.scoped, Effect.provide(NodeNetwork.layerNative), NodeWorkers.runMain)
