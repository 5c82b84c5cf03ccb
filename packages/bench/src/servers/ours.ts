/** Echo servers on this library, through its public API. */
import { Connection, Datagram, Listener, Service, type SocketError, Tls } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Form } from "../cases.js"

const [driver, form, key = "", cert = ""] = process.argv.slice(2)
const identity = { key, cert }

/** Room for the idle connections, in every case alike. */
const workers = 16_384

const readAndWrite = (connection: Connection.Connection) =>
  Effect.gen(function*() {
    while (true) {
      const chunk = yield* connection.read
      if (Option.isNone(chunk)) return
      yield* connection.write(chunk.value)
    }
  })

const serve = <R>(handler: (connection: Connection.Connection) => Effect.Effect<void, SocketError.SocketError, R>) =>
  Effect.gen(function*() {
    const listener = yield* Listener.listen("127.0.0.1:0")
    const [address] = yield* listener.addresses
    console.log(String(address?.port))
    yield* Service.serve(listener.connections, handler, { workers })
  })

const batches = Effect.gen(function*() {
  const endpoint = yield* Datagram.bind("127.0.0.1:0")
  console.log(String(endpoint.localAddress.port))
  const receive = endpoint.receiveMessages({ max: 64 })
  while (true) yield* endpoint.sendMessages(yield* receive)
})

const servers = {
  tcp: serve(readAndWrite),
  stream: serve((connection) => Stream.run(connection.stream, connection.sink)),
  pipe: serve((connection) => Connection.pipe(connection, connection)),
  tls: serve((connection) => Effect.flatMap(Tls.server(connection, { identity }), readAndWrite)),
  "tls-pipe": serve((connection) => Effect.flatMap(Tls.server(connection, { identity }), (c) => Connection.pipe(c, c))),
  udp: batches
} satisfies Record<Form, unknown>

await Effect.gen(function*() {
  yield* servers[form as Form]
}).pipe(
  Effect.scoped,
  Effect.provide(driver === "native" ? NodeNetwork.layerNative : NodeNetwork.layerPortable),
  Effect.runPromise
)
