// An echo server that has room for two clients' descriptors and no more.
import { Effect } from "effect"
import { Connection, Listener, Service } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { closeSync, openSync } from "node:fs"

await Effect.gen(function*() {
  const listener = yield* Listener.listen("127.0.0.1:0")
  console.log(`at ${listener.localAddress.toString()}.`)
  const held: Array<number> = []
  yield* Effect.ignore(Effect.try(() => {
    while (held.length < 1000) held.push(openSync("/dev/null", "r"))
  }))
  held.slice(-2).forEach((fd) => closeSync(fd))
  yield* Service.serve(listener.connections, (c) => Connection.pipe(c, c))
}).pipe(Effect.scoped, Effect.provide(NodeNetwork.layerNative), Effect.runPromise)
