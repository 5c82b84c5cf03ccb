/**
 * A key-value server that speaks enough of Redis's protocol for `redis-cli` and `redis-benchmark -t ping,set,get,incr`.
 * Under systemd's socket activation it serves the sockets that it is given.
 *
 *   node build/examples/key-value.js [address]
 */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect } from "effect"
import { type Connection, Framing, Handler, Service } from "effect-sockets"
import { NodeActivation, NodeNetwork } from "effect-sockets/node"
import { error, resp, status } from "./key-value/resp.js"
import { makeStore } from "./key-value/store.js"

const execute = makeStore()

const session = (connection: Connection.Connection) =>
  Framing.respond(Framing.make(connection, resp, { maxSize: 2 * 1024 * 1024 }), ([word, ...args]) => {
    const name = word?.toUpperCase()
    if (name === "QUIT") return Effect.andThen(connection.write(status("OK")), connection.close)
    return Effect.succeed(name === undefined ? undefined : execute(name, args))
  })

const limited = Handler.limitPerPeer(Handler.idleTimeout(session, "5 minutes"), { max: 256 })

const handler = (connection: Connection.Connection) =>
  limited(connection).pipe(Effect.catchTags({
    InvalidFrame: ({ reason }) => connection.write(error(`Protocol error: ${reason}`)),
    TooManyConnections: () => connection.write(error("max number of clients reached"))
  }))

Effect.gen(function*() {
  const { listener, sockets } = yield* NodeActivation.adopt()
  if (sockets.length === 0) yield* listener.addAddress(process.argv[2] ?? "127.0.0.1:6379", { source: "own" })
  yield* Console.log(`storing on ${(yield* listener.addresses).join(", ")}`)
  yield* Service.serve(listener.connections, handler)
}).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer), NodeRuntime.runMain)
