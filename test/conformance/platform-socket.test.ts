import { Cause, Chunk, Deferred, Effect, Exit, Fiber, Latch, Queue, Stream } from "#effect"
import * as Fibers from "#effect/fibers"
import * as Socket from "@effect/platform/Socket"
import { expect } from "@effect/vitest"
import { PlatformSocket } from "effect-sockets"
import { deadAddress, echo, serve } from "../support/servers.js"
import { connectedPair, flood, outcomeOf, patterned, readText, readToEnd, started, text } from "./connected.js"
import { onEachDriver } from "./harness.js"
import { dialler, echoSocket, reasonOf, running } from "./platform.js"

onEachDriver("a platform Socket that dials", (test) => {
  test("dials for each run, which the end of input ends", () =>
    Effect.gen(function*() {
      const { listener, socket, write } = yield* dialler()
      for (const word of ["one", "two"]) {
        const { chunks, fiber } = yield* running(socket)
        const peer = yield* listener.accept
        yield* write(word)
        yield* peer.write(yield* peer.readExactly(3))
        yield* peer.endWrite
        yield* Fiber.join(fiber)
        expect(Chunk.join(yield* Queue.takeAll(chunks), "")).toBe(word)
        expect(yield* readText(peer)).toBe("")
      }
    }))

  test("holds writes until it is connected again, and sends them in order after those of onOpen", () =>
    Effect.gen(function*() {
      const { listener, socket, write } = yield* dialler()
      const first = yield* running(socket)
      yield* Effect.scoped(listener.accept)
      yield* Fiber.join(first.fiber)

      const writes = yield* Effect.forEach(["a", "b", "c"], (data) => started(write(data)))
      expect(writes.map((fiber) => Fibers.poll(fiber))).toEqual([undefined, undefined, undefined])
      yield* Fiber.interrupt(writes[1]!)
      yield* Effect.forkScoped(socket.run(() => {}, { onOpen: Effect.orDie(write("hello ")) }))
      expect(text(yield* (yield* listener.accept).readExactly(8))).toBe("hello ac")
    }))

  test("reads while onOpen waits for an answer", () =>
    Effect.gen(function*() {
      const socket = yield* PlatformSocket.make(yield* serve(echo), { maxPendingChunks: 1 })
      const write = yield* socket.writer
      const [answered, greeted] = yield* Effect.all([Latch.make(), Deferred.make<string>()])
      const onOpen = Effect.all([Effect.orDie(write("x")), answered.await, Deferred.succeed(greeted, "yes")])
      yield* Effect.forkScoped(socket.run(() => answered.open, { onOpen: Effect.asVoid(onOpen) }))
      expect(yield* Deferred.await(greeted)).toBe("yes")
    }))

  test("fails a run that cannot dial with Open, whose cause and message are ours", () =>
    Effect.gen(function*() {
      const address = yield* deadAddress
      const error = yield* Effect.flip((yield* PlatformSocket.make(address)).run(() => {}))
      expect(Socket.isSocketError(error)).toBe(true)
      expect(reasonOf(error)).toBe("Open ConnectionRefused")
      expect(Cause.pretty(Cause.fail(error))).toContain(`${address.toString()}: connection refused`)
    }))

  test("refuses a bad target or setting before any run", () =>
    Effect.gen(function*() {
      const cases: ReadonlyArray<[string, PlatformSocket.Options, string]> = [
        ["no port", {}, "no port"],
        ["127.0.0.1:1", { attemptDelay: 1 }, "attemptDelay"],
        ["127.0.0.1:1", { maxPendingChunks: 0 }, "maxPendingChunks"],
        ["127.0.0.1:1", { maxPendingBytes: NaN }, "maxPendingBytes"]
      ]
      for (const [target, options, named] of cases) {
        const error = yield* Effect.flip(PlatformSocket.make(target, options))
        expect(reasonOf(error)).toBe("Open InvalidArgument")
        expect(error.message).toContain(named)
      }
    }))

  test("fails with Read at a reset", () =>
    Effect.gen(function*() {
      const { listener, socket } = yield* dialler()
      const { fiber, opened } = yield* running(socket)
      const peer = yield* listener.accept
      yield* opened
      yield* peer.socket.abort
      expect(reasonOf(yield* Effect.flip(Fiber.join(fiber)))).toBe("Read ConnectionReset")
    }))

  test("ends the run and the connection when a handler fails or throws", () =>
    Effect.gen(function*() {
      const { listener, socket } = yield* dialler()
      const outcome = (handler: () => Effect.Effect<void, string>) =>
        Effect.gen(function*() {
          const run = yield* Effect.forkChild(socket.run(handler))
          const peer = yield* listener.accept
          yield* peer.write("x")
          expect(yield* readText(peer)).toBe("")
          return yield* Fiber.await(run)
        })
      const defect = new Error("thrown")
      expect(yield* outcome(() => Effect.fail("mine"))).toEqual(Exit.fail("mine"))
      expect(
        yield* outcome(() => {
          throw defect
        })
      ).toEqual(Exit.die(defect))
    }))

  test("closes at a CloseEvent, after the writes before it, and fails the run with its code", () =>
    Effect.gen(function*() {
      const { listener, socket, write } = yield* dialler()
      const { fiber, opened } = yield* running(socket)
      const peer = yield* listener.accept
      yield* opened
      yield* started(write(flood()))
      yield* started(write(new Socket.CloseEvent(1009, "too big")))
      expect((yield* readToEnd(peer)).length).toBe(flood().length)
      expect(yield* Effect.flip(Fiber.join(fiber))).toMatchObject({
        reason: "Close",
        code: 1009,
        closeReason: "too big"
      })
    }))

  test("ends only its output when the writer is released, so it works as a channel", () =>
    Effect.gen(function*() {
      const socket = yield* PlatformSocket.make(
        yield* serve((c) => Effect.flatMap(readText(c), (all) => c.write(`<${all}>`)))
      )
      const answer = Stream.pipeThroughChannel(Stream.make("a", "é", "c"), Socket.toChannelString(socket))
      expect(yield* Stream.mkString(answer)).toBe("<aéc>")
    }))

  test("lets a second run dial only when the first has ended", () =>
    Effect.gen(function*() {
      let dials = 0
      const onEvent = ({ _tag }: { _tag: string }) => Effect.sync(() => dials += Number(_tag === "Resolving"))
      const { socket } = yield* dialler({ onEvent })
      const first = yield* running(socket)
      const second = yield* running(socket)
      yield* first.opened
      expect(dials).toBe(1)
      yield* Fiber.interrupt(first.fiber)
      yield* second.opened
      expect(dials).toBe(2)
    }))

  test("resets a connection whose run ends in the middle of a write, and sends none of it again", () =>
    Effect.gen(function*() {
      const { listener, socket, write } = yield* dialler()
      const { fiber, opened } = yield* running(socket)
      const peer = yield* listener.accept
      yield* opened
      const writes = [yield* started(write(flood())), yield* started(write("stale"))]
      yield* Fiber.interrupt(fiber)
      for (const stuck of writes) expect(reasonOf(yield* Effect.flip(Fiber.join(stuck)))).toBe("Write Closed")
      expect(yield* outcomeOf(readToEnd(peer))).toBe("ConnectionReset")

      yield* running(socket)
      yield* write("fresh")
      expect(text(yield* (yield* listener.accept).readExactly(5))).toBe("fresh")
    }))
})

onEachDriver("a platform Socket on a connection", (test) => {
  test("finishes an interrupted write that had begun, and withdraws one that had not", () =>
    Effect.gen(function*() {
      const [connection, peer] = yield* connectedPair()
      const write = yield* (yield* PlatformSocket.fromConnection(connection)).writer
      const writes = [yield* started(write(flood())), yield* started(write("withdrawn"))]
      yield* Fiber.interruptAll(writes)
      yield* Effect.forkChild(Effect.andThen(write("after"), connection.endWrite))
      expect(text((yield* readToEnd(peer)).subarray(flood().length))).toBe("after")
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

  test("hands on chunks that stay as they were, and lets none overtake a handler that only yields", () =>
    Effect.gen(function*() {
      const [connection, peer] = yield* connectedPair()
      const sent = patterned(2 * 1024 * 1024)
      const kept: Array<Uint8Array> = []
      let count = 0
      yield* Effect.forkChild(Effect.andThen(peer.write(sent), peer.endWrite))
      yield* (yield* PlatformSocket.fromConnection(connection)).run((chunk) =>
        Effect.map(Effect.repeatN(Effect.yieldNow, count++ % 2 === 0 ? 50 : 0), () => kept.push(chunk))
      )
      expect(Buffer.concat(kept).equals(sent)).toBe(true)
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

  test("fails a write with Write once the connection is closed", () =>
    Effect.gen(function*() {
      const [connection] = yield* connectedPair()
      const write = yield* (yield* PlatformSocket.fromConnection(connection)).writer
      yield* connection.close
      expect(reasonOf(yield* Effect.flip(write("x")))).toBe("Write Closed")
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
})
