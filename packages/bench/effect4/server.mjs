// Echo servers on Effect 4's sockets. `node server.mjs tcp|udp|tls KEY CERT` prints the port.
import * as NodeDatagramSocket from "@effect/platform-node/NodeDatagramSocket"
import * as NodeSocketServer from "@effect/platform-node/NodeSocketServer"
import * as Effect from "effect/Effect"

const [form, key, cert] = process.argv.slice(2)
const options = { host: "127.0.0.1", port: 0, backlog: 4096, noDelay: true }

const echo = (socket) =>
  Effect.gen(function*() {
    const { pull } = yield* socket.reader
    const writer = yield* socket.writer
    while (true) {
      const chunks = yield* pull
      yield* chunks.length === 1 ? writer.write(chunks[0]) : writer.writeAll(chunks)
    }
  }).pipe(Effect.scoped, Effect.ignore)

const streams = Effect.gen(function*() {
  const server = yield* form === "tls"
    ? NodeSocketServer.makeTls({ ...options, key, cert })
    : NodeSocketServer.make(options)
  console.log(String(server.address.port))
  yield* server.run(echo)
})

const datagrams = Effect.gen(function*() {
  const socket = yield* NodeDatagramSocket.make({ bind: { address: "127.0.0.1", port: 0 } })
  const { address, pull } = yield* socket.reader
  const writer = yield* socket.writer
  console.log(String(address.port))
  while (true) {
    const batch = yield* pull
    yield* writer.writeAll(batch.map((datagram) => ({ payload: datagram.payload, address: datagram })))
  }
})

await Effect.runPromise(Effect.scoped(form === "udp" ? datagrams : streams))
