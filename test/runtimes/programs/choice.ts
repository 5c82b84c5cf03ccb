// Says which driver the default Layer picks, and whether TCP and UDP then work. With `thread`, it does so in a thread.
import { Effect } from "#effect"
import { Client, Datagram, Listener, Network } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { isMainThread, Worker } from "node:worker_threads"

const tcp = Effect.gen(function*() {
  const listener = yield* Listener.listen("127.0.0.1:0")
  const client = yield* Client.connect(listener.localAddress)
  yield* (yield* listener.accept).write("works")
  return yield* client.readExactly(5)
})

const udp = Effect.gen(function*() {
  const socket = yield* Datagram.bind("127.0.0.1:0")
  yield* socket.send("works", socket.localAddress)
  return (yield* socket.receive).payload
})

const outcome = <R>(attempt: Effect.Effect<Uint8Array, { readonly _tag: string }, R>) =>
  Effect.match(attempt, { onFailure: ({ _tag }) => _tag, onSuccess: (bytes) => new TextDecoder().decode(bytes) })

const program = Effect.gen(function*() {
  const { driver, reason } = yield* Network.Network
  console.log(JSON.stringify({ driver, reason, tcp: yield* outcome(tcp), udp: yield* outcome(udp) }))
})

if (isMainThread && process.argv[2] === "thread") new Worker(process.argv[1] ?? "")
else void program.pipe(Effect.scoped, Effect.provide(NodeNetwork.layer), Effect.runPromise)
