import { Effect, Metric } from "#effect"
import { expect, it } from "@effect/vitest"
import { Connection, Framing, SocketMetrics } from "effect-sockets"
import { repeatN } from "../../../../test/support/effects.js"
import { bytes, replaying, scripted } from "./scripted.js"

const totals = Effect.all({
  open: Effect.map(Metric.value(SocketMetrics.openConnections), ({ value }) => value),
  opened: Effect.map(Metric.value(SocketMetrics.connections), ({ count }) => count),
  read: Effect.map(Metric.value(SocketMetrics.bytesRead), ({ count }) => count),
  written: Effect.map(Metric.value(SocketMetrics.bytesWritten), ({ count }) => count)
})

const failures = (tag: string) =>
  Effect.map(Metric.value(SocketMetrics.errors), ({ occurrences }) => occurrences.get(tag) ?? 0)

it.scoped("a connection counts once, however many views it has and however often it is closed", () =>
  Effect.gen(function*() {
    const before = yield* totals
    const { connection } = yield* scripted
    yield* Connection.fromSocket(connection.socket)
    expect(yield* totals).toEqual({ ...before, open: before.open + 1, opened: before.opened + 1 })
    yield* repeatN(connection.close, 1)
    expect(yield* totals).toEqual({ ...before, opened: before.opened + 1 })
  }))

it.scoped("each byte counts once, by whichever way it is read or written", () =>
  Effect.gen(function*() {
    const connection = yield* replaying(["line\nab", "cd", "ef", "gh", "ij"])
    const before = yield* totals
    yield* Framing.lines(connection).read
    yield* connection.readExactly(4)
    yield* connection.unread(bytes("back"))
    yield* repeatN(connection.read, 1)
    yield* connection.socket.receive(new Uint8Array(2))
    yield* Effect.all([connection.write("é"), connection.socket.send("1"), connection.write(new Uint8Array(100_000))])
    yield* Connection.pipe(connection, connection)
    expect(yield* totals).toEqual({ ...before, read: before.read + 15, written: before.written + 100_005 })
  }))

it.scoped("failures count by tag, but not WouldBlock", () =>
  Effect.gen(function*() {
    const counts = Effect.forEach(["WouldBlock", "FrameTooLarge", "ConnectionReset", "Closed"], failures)
    const before = yield* counts
    const { connection, peer } = yield* scripted
    yield* Effect.flip(connection.socket.tryReceive(new Uint8Array(1)))
    yield* Effect.flip(Framing.lines(connection, { maxSize: 1 }).write("ab"))
    peer.feed("ECONNRESET")
    yield* Effect.flip(connection.read)
    yield* connection.close
    yield* Effect.all([Effect.flip(connection.read), Effect.flip(connection.write("x"))])
    expect((yield* counts).map((count, index) => count - (before[index] ?? 0))).toEqual([0, 1, 1, 2])
  }))
