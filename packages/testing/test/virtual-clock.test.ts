import { Cause, Clock, Deferred, Effect, Fiber, Random, TestClock } from "#effect"
import * as Fibers from "#effect/fibers"
import { timeoutTag } from "#effect/test/clock"
import { withVariables } from "#effect/test/config"
import { describe, expect, it } from "@effect/vitest"
import { Client, Connection, Listener, Service } from "effect-sockets"
import { Seeds, SimNetwork, VirtualClock } from "effect-sockets/testing"
import * as FastCheck from "fast-check"
import { fuzz } from "../../../test/support/fuzz.js"
import { connected, listen, simulate, text } from "./scenario.js"

describe("VirtualClock", () => {
  it.effect("jumps over a year, and keeps fractions of a millisecond", () =>
    VirtualClock.run(Effect.gen(function*() {
      yield* Effect.sleep("365 days")
      yield* Effect.sleep("250 micros")
      expect(yield* Clock.currentTimeMillis).toBe(365 * 86_400_000)
      expect(yield* Clock.currentTimeNanos).toBe(365n * 86_400_000_000_000n + 250_000n)
    })))

  it("wakes sleepers by deadline and then in order, whichever are interrupted", () =>
    FastCheck.assert(
      FastCheck.asyncProperty(
        FastCheck.array(FastCheck.record({ at: FastCheck.integer({ min: 2, max: 12 }), stays: FastCheck.boolean() }), {
          maxLength: 40,
          size: "max"
        }),
        (sleepers) =>
          Effect.runPromise(VirtualClock.run(Effect.gen(function*() {
            const woken: Array<number> = []
            const fibers = yield* Effect.forEach(
              sleepers,
              ({ at }, index) => Effect.forkChild(Effect.map(Effect.sleep(at), () => woken.push(index)))
            )
            yield* Effect.sleep(1)
            yield* Fiber.interruptAll(fibers.filter((_, index) => !sleepers[index]!.stays))
            yield* Effect.sleep(20)
            const expected = [...sleepers.entries()].filter(([, { stays }]) => stays).sort(([, a], [, b]) =>
              a.at - b.at
            )
            expect(woken).toEqual(expected.map(([index]) => index))
          })))
      ),
      fuzz
    ))

  it.live("seeds Random", () =>
    Effect.gen(function*() {
      const [first, again, other] = yield* Effect.forEach([1, 1, 2], (seed) => VirtualClock.run(Random.next, { seed }))
      expect(again).toBe(first)
      expect(other).not.toBe(first)
    }))

  it.live("fails as a deadlock that lists who waits on what, after the finalizers have run", () =>
    Effect.gen(function*() {
      let finalized = false
      const error = yield* Effect.flip(simulate({ latency: 10 }, (sim) =>
        Effect.gen(function*() {
          yield* Effect.addFinalizer(() => Effect.map(Effect.sleep("1 hour"), () => finalized = true))
          const [client, server] = yield* connected(sim)
          const listener = yield* listen(sim, 1, "[::]:81")
          yield* Effect.all([client.read, server.write(new Uint8Array(0)), server.read, listener.accept], {
            concurrency: 4
          })
        })))
      expect(error).toMatchObject({
        _tag: "Deadlock",
        time: 30,
        waits: [
          { host: "client", operation: "read", socket: "tcp 10.0.0.1:32768->10.0.0.2:80" },
          { host: "server", operation: "read", socket: "tcp 10.0.0.2:80->10.0.0.1:32768" },
          { host: "server", operation: "accept", socket: "tcp [::]:81" }
        ]
      })
      expect(error.message).toMatch(/server: fiber #\d+ waits in accept on tcp \[::\]:81/)
      expect(finalized).toBe(true)
    }))

  it.live("reports a deadlock that cannot be interrupted, and one on a sleep without end", () =>
    Effect.gen(function*() {
      for (const stuck of [Effect.uninterruptible(Effect.callback<void>(() => {})), Effect.sleep(Infinity)]) {
        expect((yield* Effect.flip(VirtualClock.run(stuck)))._tag).toBe("Deadlock")
      }
    }))

  it.live("lets no time pass for a promise that needs no I/O", () =>
    VirtualClock.run(Effect.gen(function*() {
      const chain = () =>
        Array.from({ length: 100 }).reduce<Promise<number>>((sum) => sum.then((n) => n + 1), Promise.resolve(0))
      expect(yield* Effect.timeout(Effect.promise(chain), 1)).toBe(100)
    })))

  it.live("does not wait for real I/O, unless that is inside live", () =>
    Effect.gen(function*() {
      const never = Effect.promise(() => new Promise(() => {}))
      expect((yield* Effect.flip(VirtualClock.run(never))).message).toContain("VirtualClock.live")
      expect((yield* Effect.flip(VirtualClock.run(Effect.timeout(never, "1 hour"))))._tag).toBe(timeoutTag)
      const real = VirtualClock.live(Effect.promise(() => new Promise((resolve) => setTimeout(resolve, 1))))
      expect(yield* VirtualClock.run(Effect.andThen(Effect.timeout(real, 1), Clock.currentTimeMillis))).toBe(0)
    }))

  it.live("can be interrupted from outside although it never ends, and runs the finalizers", () =>
    Effect.gen(function*() {
      const started = yield* Deferred.make<void>()
      let finalized = false
      const endless = Deferred.succeed(started, undefined).pipe(
        Effect.andThen(Effect.forever(Effect.sleep(1))),
        Effect.ensuring(Effect.map(Effect.sleep("1 day"), () => finalized = true))
      )
      const fiber = yield* Effect.forkChild(VirtualClock.run(endless))
      yield* Deferred.await(started)
      yield* Fiber.interrupt(fiber)
      expect(finalized).toBe(true)
    }))
})

describe("under TestClock", () => {
  const echo = Effect.flatMap(
    Listener.listen(":7"),
    ({ connections }) => Service.serve(connections, (c) => Connection.pipe(c, c))
  )
  const ping = Effect.scoped(Effect.gen(function*() {
    const connection = yield* Client.connectToHost("server", 7)
    yield* connection.write("ping")
    return [text(yield* connection.readExactly(4)), yield* Clock.currentTimeMillis]
  }))

  it.scoped("a round trip takes exactly its latencies", () =>
    Effect.gen(function*() {
      const sim = yield* SimNetwork.make({ seed: 1, latency: "50 millis" })
      yield* sim.start("server", echo)
      const fiber = yield* Effect.forkChild(Effect.provide(ping, sim.host("client")))
      yield* TestClock.adjust(199)
      expect(Fibers.poll(fiber)).toBeUndefined()
      yield* TestClock.adjust(1)
      expect(yield* Fiber.join(fiber)).toEqual(["ping", 200])
    }))

  it.scoped("a network with no latency needs no adjusting, even as it splits chunks", () =>
    Effect.gen(function*() {
      const sim = yield* SimNetwork.make({ split: 1 })
      yield* sim.start("server", echo)
      expect(yield* Effect.provide(ping, sim.host("client"))).toEqual(["ping", 0])
    }))
})

describe("Seeds", () => {
  const withSeed = (value: string) => withVariables({ EFFECT_SOCKETS_SEED: value })
  const tried = (setting: string, options?: Seeds.Options) =>
    Effect.gen(function*() {
      const seeds: Array<number> = []
      yield* Seeds.run((seed) => Effect.sync(() => seeds.push(seed)), options).pipe(withSeed(setting))
      return seeds
    })

  it.live("runs each seed once, or only the one that the environment names", () =>
    Effect.gen(function*() {
      expect(yield* tried("")).toHaveLength(100)
      expect(yield* tried("", { from: 5, count: 3 })).toEqual([5, 6, 7])
      expect(yield* tried(" \"4242\"\r")).toEqual([4242])
    }))

  it.live("names the first seed that fails, dies or deadlocks", () =>
    Effect.gen(function*() {
      const endings = [
        [Effect.fail("wrong"), "wrong"],
        [Effect.die("broken"), "broken"],
        [Effect.never, "deadlock"]
      ] as const
      for (const [ending, words] of endings) {
        const error = yield* Effect.flip(
          Seeds.run((seed): Effect.Effect<void, string> => seed >= 7 ? ending : Effect.void).pipe(withSeed(""))
        )
        expect(error).toMatchObject({ _tag: "SeedFailed", seed: 7 })
        expect(error.message).toContain("EFFECT_SOCKETS_SEED=7")
        expect(error._tag === "SeedFailed" && Cause.pretty(error.failure)).toContain(words)
      }
    }))

  it.live("seeds a network that was given no seed", () =>
    Effect.gen(function*() {
      const seeds: Array<number> = []
      const search = Seeds.run(() => Effect.map(SimNetwork.make(), ({ seed }) => seeds.push(seed)), { count: 3 })
      yield* Effect.andThen(search, search).pipe(withSeed(""))
      expect(seeds.slice(3)).toEqual(seeds.slice(0, 3))
      expect(new Set(seeds).size).toBe(3)
    }))

  it.live("refuses a variable that is no seed, and a count that would test nothing", () =>
    Effect.gen(function*() {
      expect((yield* Effect.flip(tried("seven"))).message).toMatch(/EFFECT_SOCKETS_SEED.*"seven"/)
      expect((yield* Effect.flip(tried("", { count: 0 }))).message).toMatch(/count.*not 0/)
    }))
})
