import { Effect, type Scope, TestClock } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import type { Network } from "effect-sockets"
import { bytes, scripted, scriptedNetwork } from "./scripted.js"

const test = (name: string, body: () => Effect.Effect<void, unknown, Network.Network | Scope.Scope>) =>
  it.effect(name, () => Effect.provide(Effect.scoped(body()), scriptedNetwork()))

/** The peer of a connection that wrote something and left its scope. */
const lingering = Effect.scoped(Effect.gen(function*() {
  const { connection, peer } = yield* scripted
  yield* connection.write("goodbye")
  return peer
}))

describe("a closed connection that has written", () => {
  test("sends FIN at once, and discards input until the peer closes", () =>
    Effect.gen(function*() {
      const peer = yield* lingering
      peer.feed(bytes("late"))
      expect(peer).toMatchObject({ outputEnded: true, pending: 0, ending: undefined })
      peer.end()
      expect(peer.ending).toBe("close")
    }))

  test("is let go when the peer resets", () =>
    Effect.gen(function*() {
      const peer = yield* lingering
      peer.feed("ECONNRESET")
      expect(peer.ending).toBe("close")
    }))

  test("lingers for 30 seconds, however much the peer says meanwhile", () =>
    Effect.gen(function*() {
      const peer = yield* lingering
      yield* TestClock.adjust("29 seconds")
      peer.feed(bytes("still here"))
      expect(peer.ending).toBeUndefined()
      yield* TestClock.adjust("1 second")
      expect(peer.ending).toBe("close")
    }))

  test("lingers for as long as its option says, also after an earlier one has gone", () =>
    Effect.gen(function*() {
      for (const seconds of [2, 3]) {
        const { connection, peer } = yield* scripted
        yield* connection.socket.setOptions({ linger: `${seconds} seconds` })
        yield* Effect.andThen(connection.write("x"), connection.close)
        yield* TestClock.adjust(`${seconds - 1} seconds`)
        expect(peer.ending).toBeUndefined()
        yield* TestClock.adjust("1 second")
        expect(peer.ending).toBe("close")
      }
    }))

  test("discards 16 MiB at most", () =>
    Effect.gen(function*() {
      const peer = yield* lingering
      peer.feed(new Uint8Array(16 * 1024 * 1024 - 1))
      expect(peer.ending).toBeUndefined()
      peer.feed(new Uint8Array(1))
      expect(peer.ending).toBe("close")
    }))

  test("is one of 1024 at most, and the oldest makes room", () =>
    Effect.gen(function*() {
      const peers = yield* Effect.replicateEffect(lingering, 1024)
      expect(peers.filter(({ ending }) => ending !== undefined)).toEqual([])
      yield* lingering
      expect(peers.flatMap(({ ending }, index) => ending === undefined ? [] : [index])).toEqual([0])
    }))

  it.scoped("is closed with the Layer, as an open one is, with no tick of the clock", () =>
    Effect.gen(function*() {
      const [closed, open] = yield* Effect.provide(Effect.all([lingering, scripted]), scriptedNetwork())
      expect([closed.ending, open.peer.ending]).toEqual(["close", "close"])
      expect((yield* Effect.flip(open.connection.read))._tag).toBe("Closed")
    }))
})

describe("a connection does not linger", () => {
  test("if it wrote nothing", () =>
    Effect.gen(function*() {
      expect((yield* Effect.scoped(scripted)).peer.ending).toBe("close")
    }))

  test("if its input has ended", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      peer.end()
      yield* Effect.all([connection.write("x"), connection.read, connection.close])
      expect(peer.ending).toBe("close")
    }))

  test("if it is aborted, or its linger is 0", () =>
    Effect.gen(function*() {
      const [aborted, hasty] = yield* Effect.all([scripted, scripted])
      yield* Effect.all([aborted.connection.write("x"), aborted.connection.socket.abort])
      yield* hasty.connection.socket.setOptions({ linger: 0 })
      yield* Effect.all([hasty.connection.write("x"), hasty.connection.close])
      expect([aborted.peer.ending, hasty.peer.ending]).toEqual(["reset", "reset"])
    }))

  test("if it is released or was handed on: nothing is shut down or drained", () =>
    Effect.gen(function*() {
      for (const how of ["release", "close", "abort"] as const) {
        const { connection, peer } = yield* scripted
        Object.assign(peer, { shared: how !== "release" }).feed(bytes("for the other process"))
        yield* Effect.andThen(connection.write("x"), connection.socket[how])
        expect(peer).toMatchObject({ ending: "release", outputEnded: false, pending: 1 })
      }
    }))
})
