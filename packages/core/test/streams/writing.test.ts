import { Effect, Fiber, TestClock } from "#effect"
import * as Fibers from "#effect/fibers"
import { describe, expect, it } from "@effect/vitest"
import { Connection } from "effect-sockets"
import { forkAll } from "../../../../test/support/effects.js"
import { bytes, scripted, settled } from "./scripted.js"

const withRoom = (room: number) => Effect.tap(scripted, ({ peer }) => Effect.sync(() => peer.room = room))

describe.each([10, 100_000])("a write of %d bytes", (size) => {
  const record = "x".repeat(size)

  it.scoped("that is interrupted before its first byte leaves no trace", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* withRoom(0)
      const writer = yield* Effect.forkChild(connection.write(record))
      yield* Effect.andThen(settled, Fiber.interrupt(writer))
      peer.makeRoom(Infinity)
      yield* connection.write("next")
      expect(peer.output.toString()).toBe("next")
    }))

  it.scoped("that is interrupted part-way fails those behind it, and later ones", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* withRoom(3)
      const writer = yield* Effect.forkChild(connection.write(record))
      const behind = yield* Effect.forkChild(Effect.flip(connection.write("behind")))
      yield* Effect.andThen(settled, Fiber.interrupt(writer))
      peer.makeRoom(Infinity)
      expect((yield* Fiber.join(behind))._tag).toBe("WriteInterrupted")
      expect((yield* Effect.flip(connection.write("later")))._tag).toBe("WriteInterrupted")
      expect(peer.output.toString()).toBe("xxx")
    }))

  it.scoped("times out only when the peer takes nothing for the whole time-out", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* withRoom(1)
      yield* connection.socket.setTimeout("10 seconds")
      const writer = yield* Effect.forkChild(Effect.flip(connection.write(record)))
      for (let round = 0; round < 3; round++) {
        yield* TestClock.adjust("9 seconds")
        peer.makeRoom(1)
      }
      expect(Fibers.poll(writer)).toBeUndefined()
      yield* TestClock.adjust("10 seconds")
      expect((yield* Fiber.join(writer))._tag).toBe("TimedOut")
      expect((yield* Effect.flip(connection.write("later")))._tag).toBe("WriteInterrupted")
    }))

  it.scoped("goes out whole before an endWrite that came after it", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* withRoom(1)
      const both = yield* forkAll([connection.write(record), connection.endWrite])
      yield* settled
      expect(peer.outputEnded).toBe(false)
      peer.makeRoom(Infinity)
      yield* Fiber.join(both)
      expect([peer.output.length, peer.outputEnded]).toEqual([size, true])
    }))

  it.scoped("is not split by a raw send", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* withRoom(1)
      yield* Effect.andThen(Effect.forkChild(connection.write(record)), settled)
      peer.room = Infinity
      expect((yield* Effect.flip(connection.socket.trySend("y")))._tag).toBe("WouldBlock")
    }))
})

it.scoped("a write whose buffer is transferred while it waits fails, and sends nothing else", () =>
  Effect.gen(function*() {
    const { connection, peer } = yield* withRoom(1)
    const data = new Uint8Array(100_000)
    const writer = yield* Effect.forkChild(Effect.flip(connection.write(data)))
    yield* settled
    structuredClone(data.buffer, { transfer: [data.buffer] })
    peer.send = () => 0
    peer.makeRoom(1)
    expect(yield* Fiber.join(writer)).toMatchObject({ _tag: "SystemFailure", errno: "EFAULT" })
  }))

it.scoped("a pipe that waits to write keeps its bytes while another pipe runs", () =>
  Effect.gen(function*() {
    const [slow, quick] = yield* Effect.all([withRoom(2), scripted])
    slow.peer.feed(bytes("slow one"))
    quick.peer.feed(bytes("QUICK ONE"))
    const pipes = yield* forkAll([slow, quick].map(({ connection }) => Connection.pipe(connection, connection)))
    yield* settled
    slow.peer.makeRoom(Infinity)
    for (const { peer } of [slow, quick]) peer.end()
    yield* Fiber.join(pipes)
    expect([slow, quick].map(({ peer }) => peer.output.toString())).toEqual(["slow one", "QUICK ONE"])
  }))
