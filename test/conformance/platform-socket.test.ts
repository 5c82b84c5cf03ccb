import { Cause, Effect, Exit, Fiber, Queue, Stream } from "#effect"
import * as Fibers from "#effect/fibers"
import * as Socket from "#effect/Socket"
import { failureOf, run, untilEnd, writerOf } from "#effect/test/platform"
import { expect } from "@effect/vitest"
import { Listener } from "effect-sockets"
import { PlatformSocket } from "effect-sockets/platform"
import { deadAddress, serve } from "../support/servers.js"
import { connectedPair, flood, outcomeOf, patterned, readText, readToEnd, started, text } from "./connected.js"
import { onEachDriver } from "./harness.js"
import { dialler, reasonOf, running } from "./platform.js"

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
        expect([...yield* Queue.takeAll(chunks)].join("")).toBe(word)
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
      yield* Effect.forkScoped(run(socket, () => {}, Effect.orDie(write("hello "))))
      expect(text(yield* (yield* listener.accept).readExactly(8))).toBe("hello ac")
    }))

  test("fails a run that cannot dial with Open, whose cause and message are ours", () =>
    Effect.gen(function*() {
      const address = yield* deadAddress
      const error = yield* Effect.flip(run(yield* PlatformSocket.make(address), () => {}))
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
          const fiber = yield* Effect.forkChild(run(socket, handler))
          const peer = yield* listener.accept
          yield* peer.write("x")
          expect(yield* readText(peer)).toBe("")
          return yield* Fiber.await(fiber)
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
      expect(failureOf(yield* Effect.flip(Fiber.join(fiber)))).toMatchObject({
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
      // With no input, the writer has gone before the dial is done.
      for (const input of [["a", "é", "c"], [], []]) {
        const answer = Stream.pipeThroughChannel(Stream.fromIterable(input), Socket.toChannelString(socket))
        expect(yield* Stream.mkString(untilEnd(answer))).toBe(`<${input.join("")}>`)
      }
    }))

  test("does not end a connection for a writer that belonged to an earlier one", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.listen("127.0.0.1:0")
      const socket = yield* PlatformSocket.make(listener.localAddress)
      yield* Effect.forkChild(Effect.scoped(listener.accept))
      yield* Effect.scoped(Effect.andThen(socket.writer, run(socket, () => {})))
      yield* (yield* running(socket)).opened
      yield* (yield* writerOf(socket))("open")
      expect(text(yield* (yield* listener.accept).readExactly(4))).toBe("open")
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
      const write = yield* writerOf(yield* PlatformSocket.fromConnection(connection))
      const writes = [yield* started(write(flood())), yield* started(write("withdrawn"))]
      yield* Fiber.interruptAll(writes)
      yield* Effect.forkChild(Effect.andThen(write("after"), connection.endWrite))
      expect(text((yield* readToEnd(peer)).subarray(flood().length))).toBe("after")
    }))

  test("hands on chunks that stay as they were, and lets none overtake a handler that only yields", () =>
    Effect.gen(function*() {
      const [connection, peer] = yield* connectedPair()
      const sent = patterned(2 * 1024 * 1024)
      const kept: Array<Uint8Array> = []
      let count = 0
      yield* Effect.forkChild(Effect.andThen(peer.write(sent), peer.endWrite))
      yield* run(
        yield* PlatformSocket.fromConnection(connection),
        (chunk) =>
          Effect.map(Effect.replicateEffect(Effect.yieldNow, count++ % 2 === 0 ? 51 : 1), () => kept.push(chunk))
      )
      expect(Buffer.concat(kept).equals(sent)).toBe(true)
    }))

  test("fails a write with Write once the connection is closed", () =>
    Effect.gen(function*() {
      const [connection] = yield* connectedPair()
      const write = yield* writerOf(yield* PlatformSocket.fromConnection(connection))
      yield* connection.close
      expect(reasonOf(yield* Effect.flip(write("x")))).toBe("Write Closed")
    }))
})
