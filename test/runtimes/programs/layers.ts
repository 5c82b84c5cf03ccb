// More native Layers than any runtime has pool threads, all waiting, and one of them still when the process exits.
import { Effect } from "#effect"
import { Listener } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { readFile } from "node:fs/promises"
import { connect } from "node:net"

const waiter = () =>
  new Promise<{ port: number; accepted: Promise<unknown> }>((listening) => {
    const accepted: Promise<unknown> = Effect.flatMap(Listener.listen("127.0.0.1:0"), (listener) => {
      setImmediate(() => listening({ port: listener.localAddress.port ?? 0, accepted }))
      return listener.accept
    }).pipe(Effect.scoped, Effect.provide(NodeNetwork.layerNative), Effect.runPromise)
  })

const waiters = await Promise.all(Array.from({ length: 33 }, waiter))
await readFile(process.argv[1] ?? "")
let woken = 0
for (const { accepted, port } of waiters.slice(1)) {
  connect(port, "127.0.0.1").on("error", () => {})
  await accepted
  woken++
}
console.log(`read a file, and woke ${woken} of ${waiters.length}`)
setTimeout(() => process.exit(7), 10)
