/**
 * A server that restarts without refusing a connection. Start it again with the same arguments: the new process takes the
 * listening socket from the old one, which finishes with its clients and exits. It needs the native driver.
 *
 *     node build/examples/restart.js [control socket, by default restart.sock] [address, by default 127.0.0.1:7000]
 */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect, Option } from "effect"
import { Client, ControlMessage, Listener, Service, type Socket } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"

const [path = "restart.sock", address = "127.0.0.1:7000"] = process.argv.slice(2)
const control = `unix:${path}`

/** Gives the sockets to whoever connects. It ends once that process says that it is serving. */
const handOver = (successors: Listener.Listener, sockets: ReadonlyArray<Socket.Socket>) =>
  Effect.gen(function*() {
    const successor = yield* successors.accept
    yield* successor.socket.setTimeout("30 seconds")
    yield* successor.socket.sendMessage({ payload: [], control: [ControlMessage.rights(sockets)] })
    yield* successor.readExactly(1)
    // The path is free before the successor sees this connection end.
    yield* successors.close
  }).pipe(
    Effect.scoped,
    Effect.tapError((error) => Console.log(`The handover failed, so this process goes on: ${error.message}`)),
    Effect.eventually
  )

Effect.gen(function*() {
  const predecessor = yield* Client.connect(control).pipe(
    Effect.asSome,
    Effect.catchTags({ PathNotFound: () => Effect.succeedNone, ConnectionRefused: () => Effect.succeedNone })
  )
  const listener = yield* Listener.make()
  if (Option.isNone(predecessor)) yield* listener.addAddress(address)
  else {
    const message = yield* predecessor.value.socket.receiveMessage({ into: [] })
    for (const descriptor of ControlMessage.descriptors(message)) {
      yield* listener.addSocket(yield* ControlMessage.takeSocket(descriptor))
    }
  }

  yield* Service.make(listener.connections, (client) => client.write(`${process.pid}\n`), {
    drainTimeout: "30 seconds"
  })
  if (Option.isSome(predecessor)) {
    yield* predecessor.value.write("!")
    yield* predecessor.value.read
    yield* predecessor.value.close
  }

  // Whoever can connect gets the listening socket, so only this user can.
  const successors = yield* Listener.listen(control, { mode: 0o600, reclaim: true })
  yield* Console.log(`Serving on ${(yield* listener.addresses).join(", ")}`)
  yield* handOver(successors, yield* listener.sockets)
  yield* Console.log("Handed over")
}).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer), NodeRuntime.runMain)
