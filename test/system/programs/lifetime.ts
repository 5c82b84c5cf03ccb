// Waits for one client with nothing else to keep it alive, and must then exit by itself.
import { Effect, Stream } from "#effect"
import { Connection, Listener, Service } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"

let signals = 0
process.on("SIGUSR2", () => signals++)

void Effect.gen(function*() {
  const listener = yield* Listener.listen("127.0.0.1:0")
  console.log(`at ${listener.localAddress.toString()}.`)
  yield* Service.serve(Stream.take(listener.connections, 1), (c) => Connection.pipe(c, c))
}).pipe(
  Effect.scoped,
  Effect.provide(process.argv[2] === "native" ? NodeNetwork.layerNative : NodeNetwork.layerPortable),
  Effect.runPromise
).then(() => console.log(`released after ${signals} signals`))
