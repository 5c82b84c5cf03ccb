import { Cause, Clock, Deferred, Effect, Fiber } from "#effect"
import { describe, expect, it, vi } from "@effect/vitest"
import { Client, Listener, Service, Tls } from "effect-sockets"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"
import { AsyncLocalStorage } from "node:async_hooks"
import { pbkdf2, randomBytes } from "node:crypto"
import { readFile } from "node:fs/promises"
import { Readable } from "node:stream"
import * as timers from "node:timers"
import { scheduler, setInterval as every, setTimeout as delay } from "node:timers/promises"
import { promisify } from "node:util"
import { gunzip, gzip } from "node:zlib"
import { ca, identityFor } from "../../../test/support/certificates.js"

const virtually = <A, E>(effect: Effect.Effect<A, E>, seed = 0) => VirtualClock.run(effect, { globals: true, seed })
const promised = <A>(body: () => Promise<A>, seed = 0) => virtually(Effect.promise(body), seed)
const wait = (millis: number) => new Promise((resolve) => setTimeout(resolve, millis))
const immediates = async (count: number) => {
  for (let left = count; left > 0; left--) await new Promise(setImmediate)
}
const isReal = (date: number) => date > Date.UTC(2020)
const identity = identityFor("server")

describe.each([false, true])("work that waits for nothing, with globals %s,", (globals) => {
  const withinAnHour = <A>(body: () => Promise<A>) =>
    VirtualClock.run(Effect.andThen(Effect.timeout(Effect.promise(body), "1 hour"), Clock.currentTimeMillis), {
      globals
    })

  it.live("settles before time moves", () =>
    Effect.gen(function*() {
      expect(yield* withinAnHour(() => Readable.from(["a", "b"]).toArray())).toBe(0)
      expect(yield* withinAnHour(() => immediates(500))).toBe(0)
    }))

  it.live("lets time move in the end, if it only polls", () =>
    VirtualClock.run(
      Effect.gen(function*() {
        let done = false
        yield* Effect.forkChild(Effect.map(Effect.sleep("1 hour"), () => done = true))
        yield* Effect.promise(async () => {
          while (!done) await immediates(1)
        })
        expect(yield* Clock.currentTimeMillis).toBe(3_600_000)
      }),
      { globals }
    ))

  it("ends under a test runner's fake timers, and leaves them as they were", async () => {
    const real = timers.setTimeout
    vi.useFakeTimers()
    try {
      const fake = setTimeout
      const run = VirtualClock.run(Effect.andThen(Effect.sleep("1 day"), Effect.callback(() => {})), { globals })
      expect(await Effect.runPromise(Effect.flip(run))).toMatchObject({ _tag: "Deadlock", time: 86_400_000 })
      expect(setTimeout).toBe(fake)
    } finally {
      vi.useRealTimers()
    }
    expect([timers.setTimeout, setTimeout]).toEqual([real, real])
  })
})

describe("with globals", () => {
  it.live("every timer and every clock is virtual", () =>
    promised(async () => {
      const waits = [
        wait,
        delay,
        promisify(setTimeout),
        (millis: number) => scheduler.wait(millis),
        (millis: number) => new Promise((resolve) => timers.setTimeout(resolve, millis)),
        (millis: number) => new Promise((resolve) => AbortSignal.timeout(millis).addEventListener("abort", resolve)),
        (millis: number) => every(millis)[Symbol.asyncIterator]().next(),
        (millis: number) => Effect.runPromise(Effect.sleep(millis))
      ]
      for (const one of waits) await one(1_000_000)
      expect([Date.now(), +new Date(), performance.now(), process.uptime() * 1000]).toEqual(Array(4).fill(8_000_000))
      expect([process.hrtime([1, 1]), process.hrtime.bigint()]).toEqual([[7998, 999_999_999], 8_000_000_000_000n])
      expect([new Date(5).getTime(), new Date() instanceof Date, new Date().constructor === Date]).toEqual([
        5,
        true,
        true
      ])
    }))

  it.live("a timer can be cleared, refreshed, repeated and aborted, and keeps its caller's context, as Node's", () =>
    promised(async () => {
      const events: Array<string> = []
      const note = (what: string) => events.push(`${what} ${Date.now()}`)
      const storage = new AsyncLocalStorage<string>()
      clearTimeout(setTimeout(note, 5, "cleared"))
      clearTimeout(+setTimeout(note, 5, "cleared by number"))
      const refreshed = setTimeout(note, 20, "refreshed")
      const interval = setInterval(note, 12, "interval")
      storage.run("context", () => setTimeout(() => note(storage.getStore()!), NaN))
      await delay(1000, undefined, { signal: AbortSignal.timeout(10) }).catch((error: Error) => note(error.name))
      refreshed.refresh()
      await wait(25)
      clearInterval(interval)
      await wait(100)
      expect(events).toEqual(["context 1", "AbortError 10", "interval 12", "interval 24", "refreshed 30"])
    }))

  it.live("Math.random follows the seed", () =>
    Effect.gen(function*() {
      const [one, again, other] = yield* Effect.forEach(
        [1, 1, 2],
        (seed) => promised(() => wait(1).then(Math.random), seed)
      )
      expect([again === one, other === one]).toEqual([true, false])
    }))

  it.live("time stands still for the thread pool", () =>
    virtually(Effect.timeout(
      Effect.promise(async () => {
        randomBytes(8)
        expect(String(await promisify(gunzip)(await promisify(gzip)("text")))).toBe("text")
        await expect(promisify(gunzip)("not gzip")).rejects.toMatchObject({ code: "Z_DATA_ERROR" })
        await promisify(pbkdf2)("a", "b", 1000, 8, "sha256")
        await crypto.subtle.digest("SHA-256", new Uint8Array(1 << 20))
        await readFile(new URL(import.meta.url))
        expect(Date.now()).toBe(0)
      }),
      1
    )))

  it.live("what a callback throws fails the run", () =>
    Effect.gen(function*() {
      const error = new Error("thrown")
      const raise = () => {
        throw error
      }
      const ways = [
        () => setTimeout(raise, 5),
        () => setImmediate(raise),
        () => process.nextTick(raise),
        () => wait(5).then(raise)
      ]
      for (const way of ways) {
        const exit = yield* Effect.exit(virtually(Effect.andThen(Effect.sync(() => void way()), Effect.sleep(10))))
        expect(exit._tag === "Failure" && Cause.squash(exit.cause)).toBe(error)
      }
    }))

  it.live("code outside, code under live and a run beside it are not disturbed, and Node's own are back afterwards", () =>
    Effect.gen(function*() {
      const all = () =>
        [
          setTimeout,
          clearInterval,
          timers.setTimeout,
          delay,
          Date,
          Date.now,
          Math.random,
          Reflect.get(performance, "now"),
          process.hrtime,
          Reflect.get(process.hrtime, "bigint"),
          Reflect.get(process, "emit")
        ] as Array<unknown>
      const before = all()
      const [inside, seen] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
      const realDate = Effect.promise(() => wait(1).then(Date.now))
      const first = yield* Effect.forkChild(virtually(Effect.gen(function*() {
        yield* Effect.promise(() => wait(5000))
        yield* Deferred.succeed(inside, undefined)
        const real = yield* VirtualClock.live(Effect.andThen(Deferred.await(seen), realDate))
        return [isReal(real), yield* realDate]
      })))
      yield* Deferred.await(inside)
      expect(isReal(yield* Effect.sync(Date.now))).toBe(true)
      expect(yield* promised(() => wait(70).then(Date.now))).toBe(70)
      expect(isReal(yield* VirtualClock.run(Effect.sync(Date.now)))).toBe(true)
      yield* Deferred.succeed(seen, undefined)
      expect(yield* Fiber.join(first)).toEqual([true, 5001])
      all().forEach((value, index) => expect(value).toBe(before[index]))
    }))

  it.live("a host's timers and promises obey its skew, its pause and its power cut", () =>
    virtually(Effect.scoped(Effect.gen(function*() {
      const sim = yield* SimNetwork.make()
      const dates: Record<string, Array<number>> = { started: [], provided: [] }
      const ticking = (name: string) =>
        Effect.promise(async () => {
          for (;;) {
            await immediates(1)
            await wait(1000)
            dates[name]!.push(Date.now())
          }
        })
      yield* sim.start("a", ticking("started"))
      yield* Effect.forkScoped(Effect.provide(ticking("provided"), sim.host("a")))
      yield* Effect.delay(sim.skew("a", 10_000), 1500)
      yield* Effect.delay(sim.pause("a"), 1000)
      yield* Effect.delay(sim.resume("a"), 2000)
      yield* Effect.delay(sim.powerOff("a"), 500)
      yield* Effect.sleep(1000)
      expect(dates).toEqual({ started: [1000, 12_000, 14_500], provided: [1000, 12_000, 14_500, 15_500] })
      expect(Date.now()).toBe(6000)
    }))))

  it.live("certificates are judged by the real date, under skew too", () =>
    virtually(Effect.scoped(Effect.gen(function*() {
      const sim = yield* SimNetwork.make({ ca })
      const greet = Tls.handler((connection) => connection.write("hi"), { identity })
      yield* sim.start("server", Effect.flatMap(Listener.listen(":443"), (l) => Service.serve(l.connections, greet)))
      const hear = Effect.flatMap(Client.connectToHost("server", 443, { tls: {} }), (c) => c.readExactly(2))
      const client = sim.host("client")
      yield* sim.skew("client", "9000 weeks")
      expect(yield* Effect.provide(Effect.scoped(hear), client)).toHaveLength(2)
    }))))
})
