import { Deferred, Effect, Fiber, Latch, Queue } from "#effect"
import { expect } from "@effect/vitest"
import { Client, PlatformSocket } from "effect-sockets"
import { NodeHttp } from "effect-sockets/node"
import { echo, serve } from "../../support/servers.js"
import { connectedPair, flood, outcomeOf, patterned, readText, readToEnd, text } from "../connected.js"
import { onEachDriver } from "../harness.js"
import { echoSocket, reasonOf, simulated } from "../platform.js"

onEachDriver("Effect 3's Socket, which pushes its input", (test) => {
  test("reads while onOpen waits for an answer", () =>
    Effect.gen(function*() {
      const socket = yield* PlatformSocket.make(yield* serve(echo), { maxPendingChunks: 1 })
      const write = yield* socket.writer
      const [answered, greeted] = yield* Effect.all([Latch.make(), Deferred.make<string>()])
      const onOpen = Effect.all([Effect.orDie(write("x")), answered.await, Deferred.succeed(greeted, "yes")])
      yield* Effect.forkScoped(socket.run(() => answered.open, { onOpen: Effect.asVoid(onOpen) }))
      expect(yield* Deferred.await(greeted)).toBe("yes")
    }))

  test("echoes everything, in order, to a peer that ends its output before it reads", () =>
    Effect.gen(function*() {
      const [connection, peer] = yield* connectedPair()
      const sent = patterned(12 * 1024 * 1024)
      const unlimited = { maxPendingChunks: "unbounded" } as const
      yield* Effect.forkChild(echoSocket(yield* PlatformSocket.fromConnection(connection, unlimited)))
      yield* Effect.andThen(peer.write(sent), peer.endWrite)
      expect((yield* readToEnd(peer)).equals(sent)).toBe(true)
    }))

  for (const limit of [{ maxPendingChunks: 3 }, { maxPendingBytes: 3 }]) {
    test(`runs handlers side by side up to ${Object.keys(limit).join()}, and there stops reading`, () =>
      Effect.gen(function*() {
        const [connection, peer] = yield* connectedPair()
        const socket = yield* PlatformSocket.fromConnection(connection, limit)
        const [seen, release] = yield* Effect.all([Queue.unbounded<string>(), Queue.unbounded<true>()])
        yield* Effect.forkChild(
          socket.run((chunk) => Effect.andThen(Queue.offer(seen, text(chunk)), Queue.take(release)))
        )
        for (const letter of "abc") expect(yield* Effect.andThen(peer.write(letter), Queue.take(seen))).toBe(letter)
        yield* peer.write("d")
        yield* connection.readable
        yield* Effect.repeatN(Effect.yieldNow, 20)
        expect(yield* Queue.size(seen)).toBe(0)
        yield* Queue.offer(release, true)
        expect(yield* Queue.take(seen)).toBe("d")
      }))
  }

  test("interrupts waiting handlers at the end of input, and can still answer after it", () =>
    Effect.gen(function*() {
      const [connection, peer] = yield* connectedPair()
      const socket = yield* PlatformSocket.fromConnection(connection)
      let interrupted = false
      yield* Effect.andThen(peer.write("x"), peer.endWrite)
      yield* socket.run(() => Effect.onInterrupt(Effect.never, () => Effect.sync(() => interrupted = true)))
      expect(interrupted).toBe(true)
      yield* Effect.scoped(Effect.flatMap(socket.writer, (write) => write("late")))
      expect(yield* readText(peer)).toBe("late")
    }))

  test("ends the run when a write times out part-way", () =>
    Effect.gen(function*() {
      const [connection, peer] = yield* connectedPair()
      const socket = yield* PlatformSocket.fromConnection(connection, { maxPendingChunks: 1 })
      // Reading is paused, so that only the write can time out.
      const paused = yield* Latch.make()
      const fiber = yield* Effect.forkChild(socket.run(() => Effect.andThen(paused.open, Effect.never)))
      yield* Effect.andThen(peer.write("x"), paused.await)
      yield* connection.socket.setTimeout(20)
      expect(reasonOf(yield* Effect.flip((yield* socket.writer)(flood())))).toBe("Write TimedOut")
      expect(reasonOf(yield* Effect.flip(Fiber.join(fiber)))).toBe("Write TimedOut")
    }))

  test("is not what the HTTP client gives for a 101, which fails its request", () =>
    Effect.gen(function*() {
      const reply = "HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n"
      const address = yield* serve((connection) => Effect.andThen(connection.read, connection.write(reply)))
      expect(yield* Effect.flip((yield* NodeHttp.make()).get(`http://${address.toString()}`)))
        .toMatchObject({ _tag: "RequestError", reason: "Transport" })
    }))
})

const echoServer = Effect.flatMap(PlatformSocket.makeServer(":7000"), (server) => server.run(echoSocket))

simulated("a client that writes and never reads is held back at 16 MiB", {}, (sim) =>
  Effect.gen(function*() {
    yield* sim.start("server", echoServer)
    const client = yield* Client.connect("server:7000")
    let mebibytes = 0
    const send = Effect.map(client.write(new Uint8Array(1024 * 1024)), () => mebibytes++)
    yield* Effect.timeoutOption(Effect.repeatN(send, 64), "1 hour")
    // Four buffers of 1 MiB lie on the way there and back.
    expect(mebibytes).toBeGreaterThanOrEqual(16)
    expect(mebibytes).toBeLessThanOrEqual(20)
  }))

for (const [pause, outcome] of [[29, "succeeded"], [61, "ConnectionReset"]] as const) {
  simulated(
    `a client that ends its output and reads nothing for ${pause} s: ${outcome}`,
    {},
    (sim) =>
      Effect.gen(function*() {
        yield* sim.start("server", echoServer)
        const client = yield* Client.connect("server:7000")
        yield* Effect.andThen(client.write(flood().subarray(0, 8 * 1024 * 1024)), client.endWrite)
        yield* Effect.sleep(pause * 1000)
        expect(yield* outcomeOf(readToEnd(client))).toBe(outcome)
      })
  )
}
