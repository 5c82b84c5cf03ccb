// Adopts activated sockets, says what it got and what a child gets, and answers each client with its socket's name.
import { Console, Effect } from "#effect"
import { Connection, Service } from "effect-sockets"
import { NodeActivation, NodeNetwork } from "effect-sockets/node"
import { execFileSync } from "node:child_process"
import { readlinkSync } from "node:fs"

const names = process.argv.length > 2 ? process.argv.slice(2) : undefined

await Effect.gen(function*() {
  const { datagrams, listener, sockets } = yield* NodeActivation.adopt(names)
  const seenByChild = execFileSync("ls", ["-l", "/proc/self/fd"]).toString()
  for (const { name, socket } of sockets) {
    const inherited = seenByChild.includes(readlinkSync(`/proc/self/fd/${yield* socket.fd}`))
    yield* Console.log(`${name}: ${socket.type}, ${yield* socket.state}, ${inherited ? "inherited" : "private"}`)
  }
  yield* Console.log(`again: ${(yield* Effect.flip(NodeActivation.adopt(names))).message}`)

  for (const { name, socket } of sockets) {
    if ((yield* socket.state) === "connected") return yield* (yield* Connection.fromSocket(socket)).write(name)
  }
  for (const { datagram, name } of datagrams) {
    yield* Effect.forkScoped(Effect.flatMap(datagram.receive, ({ address }) => datagram.send(name, address)))
  }
  yield* Service.make(listener.connections, (c) => c.write(c.source))
  yield* Effect.callback<void>((resume) => void process.stdin.on("end", () => resume(Effect.void)).resume())
}).pipe(Effect.scoped, Effect.provide(NodeNetwork.layerNative), Effect.runPromise)
