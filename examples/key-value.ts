/**
 * A key-value server that speaks enough of Redis's protocol for `redis-cli` and `redis-benchmark -t ping,set,get,incr`.
 * Under systemd's socket activation it serves the sockets that it is given.
 *
 *   node build/examples/key-value.js [address]
 */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect, Option } from "effect"
import { type Connection, Handler, Service } from "effect-sockets"
import { NodeActivation, NodeNetwork } from "effect-sockets/node"
import { commands, error, send, status } from "./key-value/resp.js"
import { makeStore } from "./key-value/store.js"

const execute = makeStore()

const session = (connection: Connection.Connection) =>
  Effect.gen(function*() {
    const next = commands(connection)
    for (let command = yield* next; Option.isSome(command); command = yield* next) {
      const [word, ...args] = command.value
      const name = word?.toUpperCase()
      if (name === "QUIT") return yield* send(connection, status("OK"))
      if (name !== undefined) yield* send(connection, execute(name, args))
    }
  })

const limited = Handler.limitPerPeer(Handler.idleTimeout(session, "5 minutes"), { max: 256 })

const handler = (connection: Connection.Connection) =>
  limited(connection).pipe(Effect.catchTags({
    BadRequest: ({ message }) => send(connection, error(`Protocol error: ${message}`)),
    FrameTooLarge: () => send(connection, error("Protocol error: a line is too long")),
    TooManyConnections: () => send(connection, error("max number of clients reached"))
  }))

Effect.gen(function*() {
  const { listener, sockets } = yield* NodeActivation.adopt()
  if (sockets.length === 0) yield* listener.addAddress(process.argv[2] ?? "127.0.0.1:6379", { source: "own" })
  yield* Console.log(`storing on ${(yield* listener.addresses).join(", ")}`)
  yield* Service.serve(listener.connections, handler)
}).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer), NodeRuntime.runMain)
