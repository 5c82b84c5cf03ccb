// Terminates worker threads in the middle of their traffic, while the main thread has a connection of its own.
import { Effect } from "#effect"
import { Client, Connection, Listener, Service } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { once } from "node:events"
import { isMainThread, parentPort, Worker } from "node:worker_threads"
import { repeatN } from "../../support/effects.js"

const echoing = Effect.gen(function*() {
  const listener = yield* Listener.listen("127.0.0.1:0")
  yield* Service.make(listener.connections, (c) => Connection.pipe(c, c))
  const client = yield* Client.connect(listener.localAddress)
  const roundTrip = Effect.andThen(client.write("ping"), client.readExactly(4))
  return { address: listener.localAddress.toString(), roundTrip }
})

const thread = Effect.gen(function*() {
  const { address, roundTrip } = yield* echoing
  yield* roundTrip
  parentPort?.postMessage(address)
  yield* repeatN(roundTrip, 1_000_000)
})

const main = Effect.gen(function*() {
  const { roundTrip } = yield* echoing
  for (let i = 0; i < 2; i++) {
    const load = `import("tsx/esm/api").then((tsx) => (tsx.register(), import(${JSON.stringify(import.meta.url)})))`
    const worker = new Worker(load, { eval: true, execArgv: [] })
    const address = String(yield* Effect.promise(() => once(worker, "message")))
    const guest = yield* Client.connect(address)
    yield* Effect.andThen(guest.write("!"), guest.read)
    yield* Effect.promise(() => worker.terminate())
    console.log(
      `its client reads ${(yield* guest.read)._tag}, the next gets ${
        (yield* Effect.flip(Client.connect(address)))._tag
      }`
    )
    console.log(`thread ${i} ended, and the main one hears ${new TextDecoder().decode(yield* roundTrip)}`)
  }
})

await (isMainThread ? main : thread).pipe(Effect.scoped, Effect.provide(NodeNetwork.layerNative), Effect.runPromise)
