/**
 * An echo server. Talk to it with `nc 127.0.0.1 7000`, and stop it with Ctrl-C.
 *
 *   node build/examples/echo.js [address]
 */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect } from "effect"
import { Connection, Listener, Service } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"

Effect.gen(function*() {
  const listener = yield* Listener.listen(process.argv[2] ?? "127.0.0.1:7000")
  yield* Console.log(`echoing on ${listener.localAddress.toString()}`)
  yield* Service.serve(listener.connections, (c) => Connection.pipe(c, c), { drainTimeout: "5 seconds" }).pipe(
    Effect.ensuring(Console.log("drained"))
  )
}).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer), NodeRuntime.runMain)
