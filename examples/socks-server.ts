/**
 * A SOCKS5 proxy. It asks for no login and reaches whatever this machine can, so keep it on loopback.
 *
 *     node build/examples/socks-server.js [address, by default 127.0.0.1:1080]
 *     curl --socks5-hostname 127.0.0.1:1080 http://localhost:8080/
 */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect } from "effect"
import { Listener, Service } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { socks5 } from "./socks5.js"

Effect.gen(function*() {
  const listener = yield* Listener.listen(process.argv[2] ?? "127.0.0.1:1080")
  yield* Console.log(`SOCKS5 on ${listener.localAddress.toString()}`)
  yield* Service.serve(
    listener.connections,
    (client) =>
      socks5(client).pipe(
        Effect.tapError((error) => Console.log(`${client.remoteAddress.toString()}: ${error.message}`)),
        Effect.ignore
      ),
    { drainTimeout: "5 seconds" }
  )
}).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer), NodeRuntime.runMain)
