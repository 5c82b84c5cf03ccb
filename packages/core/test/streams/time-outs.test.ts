import { Clock, Effect, Fiber, TestClock } from "#effect"
import { afterEach, expect, it, vi } from "@effect/vitest"
import { Handler } from "effect-sockets"
import { VirtualClock } from "effect-sockets/testing"
import * as FastCheck from "fast-check"
import { fuzz } from "../../../../test/support/fuzz.js"
import { bytes, scripted, settled } from "./scripted.js"

afterEach(() => void vi.restoreAllMocks())

/** Reads that each have to wait, for a byte that comes at once. */
const roundTrips = (count: number, idle: boolean) =>
  Effect.gen(function*() {
    const { connection, peer } = yield* scripted
    yield* connection.socket.setTimeout("1 hour")
    const reads = () => Effect.replicateEffect(Effect.andThen(connection.read, connection.readExactly(1)), count / 2)
    const reader = yield* Effect.forkChild(idle ? Handler.idleTimeout(reads, "1 hour")(connection) : reads())
    for (let fed = 0; fed < count; fed++) yield* Effect.andThen(settled, Effect.sync(() => peer.feed(bytes("x"))))
    yield* Fiber.join(reader)
  })

const timers = () => process.getActiveResourcesInfo().filter((name) => name === "Timeout").length

for (const idle of [false, true]) {
  const under = idle ? "and an idle time-out " : ""
  it.scopedLive(`waits with a time-out ${under}share one timer, which holds the process only meanwhile`, () =>
    Effect.gen(function*() {
      const before = timers()
      const set = vi.spyOn(globalThis, "setTimeout")
      yield* roundTrips(50, idle)
      expect(set.mock.calls.filter(([, millis]) => millis! > 60_000).length).toBeLessThanOrEqual(2)
      expect(timers()).toBeLessThanOrEqual(before)
    }))

  it.scoped(`waits with a time-out ${under}share one sleep on another clock`, () =>
    Effect.gen(function*() {
      const sleep = vi.spyOn(yield* Effect.clockWith(Effect.succeed), "sleep")
      yield* roundTrips(50, idle)
      expect(sleep.mock.calls.length).toBeLessThanOrEqual(2)
    }))
}

it.scoped("a time-out counts from its own wait, although the timer was set for an earlier one", () =>
  Effect.gen(function*() {
    const { connection, peer } = yield* scripted
    yield* connection.socket.setTimeout(1000)
    let failedAt: number | undefined
    yield* Effect.forkChild(Effect.gen(function*() {
      yield* Effect.flip(Effect.andThen(connection.read, connection.read))
      failedAt = yield* Clock.currentTimeMillis
    }))
    yield* TestClock.adjust(400)
    peer.feed(bytes("x"))
    yield* Effect.andThen(settled, TestClock.adjust(999))
    expect(failedAt).toBeUndefined()
    yield* Effect.andThen(TestClock.adjust(1), settled)
    expect(failedAt).toBe(1400)
  }))

it.live("a wait that has ended does not move virtual time before a deadlock", () =>
  Effect.gen(function*() {
    let now = (): unknown => undefined
    const stuck = Effect.gen(function*() {
      yield* roundTrips(2, false)
      const clock = yield* Effect.clockWith(Effect.succeed)
      now = () => Effect.runSync(clock.currentTimeMillis)
      yield* Effect.never
    })
    expect(yield* Effect.flip(VirtualClock.run(Effect.scoped(stuck)))).toMatchObject({ _tag: "Deadlock" })
    expect(now()).toBe(0)
  }))

it("each of many waits ends exactly when its byte comes, it is interrupted, or its time runs out", () => {
  const time = FastCheck.integer({ min: 1, max: 200 }).map((quarters) => quarters / 4)
  const wait = FastCheck.record({ start: time, limit: time, end: time, fed: FastCheck.boolean() })
  return FastCheck.assert(
    FastCheck.asyncProperty(FastCheck.array(wait, { maxLength: 20, size: "max" }), async (waits) => {
      const one = ({ end, fed, limit, start }: typeof waits[number]) =>
        Effect.gen(function*() {
          const { connection, peer } = yield* scripted
          yield* Effect.andThen(connection.socket.setTimeout(limit), Effect.sleep(start))
          const reader = yield* Effect.forkChild(connection.read)
          const stop = fed ? Effect.sync(() => peer.feed(bytes("x"))) : Fiber.interrupt(reader)
          yield* Effect.forkChild(Effect.delay(Effect.asVoid(stop), end))
          yield* Fiber.await(reader)
          return Number(yield* Clock.currentTimeNanos) / 1e6
        })
      const all = Effect.scoped(Effect.forEach(waits, one, { concurrency: "unbounded" }))
      expect(await Effect.runPromise(VirtualClock.run(all)))
        .toEqual(waits.map(({ end, limit, start }) => start + Math.min(end, limit)))
    }),
    { ...fuzz, numRuns: fuzz.numRuns / 4 }
  )
})
