import { Console, Effect, Fiber, Option, Stream } from "effect"
import { type Address, Client, type Connection, Framing, Listener, Service } from "effect-sockets"
import type { NodeNetwork } from "effect-sockets/node"

const shout = (connection: Connection.Connection) => {
  const lines = Framing.lines(connection)
  return Stream.runForEach(lines.stream, (line) =>
    Effect.gen(function*() {
      yield* Console.log(`  a worker takes "${line}"`)
      yield* Effect.sleep("100 millis")
      yield* lines.write(line.toUpperCase())
    }))
}

const send = (address: Address.Address, line: string) =>
  Effect.tap(Effect.map(Client.connect(address), (c) => Framing.lines(c)), (lines) => lines.write(line))

const report = (lines: Framing.Framed<string>) =>
  Effect.flatMap(lines.read, (reply) => Console.log(`  a client hears "${Option.getOrElse(reply, () => "")}"`))

/** A line service with fewer workers than clients, a graceful shutdown, and a refused connection. */
export const service: Effect.Effect<void, unknown, NodeNetwork.Services> = Effect.scoped(Effect.gen(function*() {
  const { accept, connections, localAddress } = yield* Listener.listen("127.0.0.1:0")
  // An open connection keeps the system from giving the port to another program once it has closed.
  yield* Effect.all([Client.connect(localAddress), accept])
  const server = yield* Effect.forkScoped(Service.serve(connections, shout, { workers: 2, drainTimeout: "5 seconds" }))

  yield* Console.log(`\nTwo workers serve five clients on ${localAddress.toString()}. Three wait their turn.`)
  yield* Effect.forEach(
    ["one", "two", "three", "four", "five"],
    (line) => Effect.scoped(Effect.flatMap(send(localAddress, line), report)),
    { concurrency: "unbounded" }
  )

  yield* Console.log("\nA graceful shutdown: the port closes, and the request under way is still answered.")
  yield* Effect.scoped(Effect.gen(function*() {
    const lines = yield* send(localAddress, "last but one")
    yield* report(lines)
    yield* lines.write("last")
    yield* Effect.forkScoped(Fiber.interrupt(server))
    yield* report(lines)
  }))
  yield* Fiber.await(server)

  yield* Console.log("\nA failure is caught by its tag.")
  yield* Client.connect(localAddress).pipe(
    Effect.catchTag("ConnectionRefused", (error) => Console.log(`  ${error._tag}: ${error.message}`))
  )
}))
