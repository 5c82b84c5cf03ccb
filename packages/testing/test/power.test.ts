import { Clock, Deferred, Effect, Fiber, Layer, Schedule } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Client, Listener, Service } from "effect-sockets"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"
import { on, scenario, type Sim, simulate, timed } from "./scenario.js"

/** Notes the time once a second. */
const ticking = (ticks: Array<number>) =>
  Effect.forever(Effect.delay(Effect.map(Clock.currentTimeMillis, (now) => ticks.push(now)), "1 second"))

const dateOn = (sim: Sim, host: string) => Effect.provide(Clock.currentTimeMillis, sim.host(host))

describe("powerOff", () => {
  it.live("lets nothing of the program run: no finalizer, drain or daemon, even after the run", () =>
    Effect.gen(function*() {
      const events: Array<string> = []
      const note = (event: string) => Effect.sync(() => events.push(event))
      yield* simulate({ latency: 10 }, (sim) =>
        Effect.gen(function*() {
          const signal = yield* Deferred.make<void>()
          yield* sim.start(
            "server",
            Effect.gen(function*() {
              yield* Effect.addFinalizer(() => note("finalizer"))
              yield* Effect.forkDetach(Effect.delay(note("daemon"), "2 seconds"))
              yield* Effect.forkDetach(Effect.uninterruptible(Effect.andThen(Deferred.await(signal), note("woken"))))
              const { connections } = yield* Listener.listen(":80")
              const commit = () => Effect.andThen(note("begun"), Effect.delay(note("committed"), "2 seconds"))
              yield* Service.serve(connections, commit, { drainTimeout: "1 minute" })
            })
          )
          const connection = yield* on(sim, "client", Client.connectToHost("server", 80, { ioTimeout: "1 minute" }))
          yield* Effect.delay(sim.powerOff("server"), "1 second")
          yield* Deferred.succeed(signal, undefined)
          expect(yield* timed(connection.read)).toEqual(["TimedOut", 60_000])
          expect((yield* sim.openSockets).map(({ host }) => host)).toEqual(["client"])
        }))
      expect(events).toEqual(["begun"])
    }))

  scenario(
    "ends with restart, which runs the program from its start, and leaves the old one dead",
    {},
    (sim) =>
      Effect.gen(function*() {
        const ticks: Array<number> = []
        yield* sim.start("server", Effect.andThen(Effect.forkDetach(ticking(ticks)), Effect.never))
        yield* Effect.delay(Effect.andThen(sim.powerOff("server"), sim.restart("server")), 1500)
        yield* Effect.sleep(2200)
        expect(ticks).toEqual([1000, 2500, 3500])
      })
  )

  scenario(
    "stops a program at its next step, if it is the program that cuts the power",
    {},
    (sim) =>
      Effect.gen(function*() {
        let after = false
        yield* sim.start(
          "server",
          Effect.andThen(sim.powerOff("server"), Effect.andThen(Effect.void, Effect.sync(() => after = true)))
        )
        yield* Effect.sleep(1000)
        expect(after).toBe(false)
      })
  )

  scenario("cuts short the finalizers that a crash began", {}, (sim) =>
    Effect.gen(function*() {
      const events: Array<string> = []
      const flush = Effect.delay(Effect.sync(() => events.push("flushed")), 100)
      yield* sim.start(
        "server",
        Effect.ensuring(Effect.andThen(Effect.sync(() => events.push("up")), Effect.never), flush)
      )
      yield* sim.crash("server")
      yield* Effect.delay(sim.powerOff("server"), 50)
      yield* Effect.delay(sim.restart("server"), 500)
      yield* Effect.sleep(1)
      expect(events).toEqual(["up", "up"])
    }))

  it.live("leaves no timer of a dead Effect.never to keep the process alive", () =>
    Effect.gen(function*() {
      const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === "Timeout").length
      const before = timers()
      yield* simulate(
        {},
        (sim) => Effect.andThen(Effect.replicateEffect(sim.start("server", Effect.never), 20), sim.powerOff("server"))
      )
      expect(timers()).toBeLessThan(before + 10)
    }))
})

describe("pause", () => {
  scenario(
    "freezes started programs and code under host, and their sleeps end when it does",
    {},
    (sim) =>
      Effect.gen(function*() {
        const [started, provided, other]: [Array<number>, Array<number>, Array<number>] = [[], [], []]
        yield* sim.start("server", ticking(started))
        yield* Effect.forkScoped(Effect.provide(ticking(provided), sim.host("server")))
        yield* Effect.forkScoped(on(sim, "client", ticking(other)))
        yield* Effect.delay(sim.pause("server"), 1500)
        yield* Effect.delay(sim.resume("server"), 2000)
        yield* Effect.sleep(1200)
        expect([started, provided, other]).toEqual([[1000, 3500, 4500], [1000, 3500, 4500], [1000, 2000, 3000, 4000]])
      })
  )

  scenario(
    "lets the host's system accept, so that a client connects and then hears nothing",
    { latency: 10 },
    (sim) =>
      Effect.gen(function*() {
        yield* sim.start(
          "server",
          Effect.flatMap(Listener.listen(":80"), (l) => Service.serve(l.connections, (c) => c.write("hi")))
        )
        yield* sim.pause("server")
        yield* Effect.forkScoped(Effect.delay(sim.resume("server"), 5000))
        const connection = yield* on(sim, "client", Client.connectToHost("server", 80))
        expect(yield* timed(connection.read)).toEqual(["ok", 4990])
      })
  )

  scenario("does not keep a program from being ended", {}, (sim) =>
    Effect.gen(function*() {
      let finalized = false
      const program = yield* sim.start("server", Effect.ensuring(Effect.never, Effect.sync(() => finalized = true)))
      yield* sim.pause("server")
      yield* Fiber.interrupt(program)
      expect(finalized).toBe(true)
    }))

  it.live("is named in a deadlock", () =>
    Effect.gen(function*() {
      const error = yield* Effect.flip(
        simulate({}, (sim) => Effect.andThen(sim.pause("server"), dateOn(sim, "server")))
      )
      expect(error.message).toContain("server is paused")
    }))
})

describe("skew", () => {
  scenario("moves one host's date, either way, and not its sleeps", {}, (sim) =>
    Effect.gen(function*() {
      const ticks: Array<number> = []
      yield* sim.start("server", ticking(ticks))
      yield* Effect.delay(sim.skew("server", "1 minute"), 1500)
      yield* Effect.delay(sim.skew("server", "-2 seconds"), 1000)
      yield* Effect.sleep(1000)
      expect(ticks).toEqual([1000, 62_000, 1000])
      expect([yield* dateOn(sim, "server"), yield* dateOn(sim, "client")]).toEqual([1500, 3500])
      yield* sim.skew("server", 0)
      expect(yield* dateOn(sim, "server")).toBe(3500)
    }))

  scenario(
    "spares the scenario's clock, also where that is read on a host or has built a host's Layer",
    {},
    (sim) =>
      Effect.gen(function*() {
        const truth = yield* Effect.clockWith(Effect.succeed)
        yield* sim.skew("server", 5000)
        expect(yield* Effect.provide(truth.currentTimeMillis, sim.host("server"))).toBe(0)
        const services = yield* Layer.build(sim.host("server"))
        expect([yield* Clock.currentTimeMillis, yield* Effect.provide(Clock.currentTimeMillis, services)]).toEqual([
          0,
          5000
        ])
      })
  )

  scenario("changes no time-out of a dial", { latency: 100 }, (sim) =>
    Effect.gen(function*() {
      yield* sim.start("server", Effect.andThen(Listener.listen(":80"), Effect.never))
      yield* Effect.forkScoped(Effect.repeat(
        Effect.flatMap(Clock.currentTimeMillis, (now) => sim.skew("client", now * 1000)),
        Schedule.spaced(70)
      ))
      const dial = Client.connectToHost("10.0.0.2", 80, { attemptTimeout: "1 second", tls: {} })
      expect(yield* timed(on(sim, "client", dial))).toEqual(["TimedOut", 1000])
    }))

  scenario("refuses what is no finite duration, and an unknown host", {}, (sim) =>
    Effect.gen(function*() {
      for (const by of [NaN, -Infinity, "--1 seconds", "soon"]) {
        expect((yield* Effect.flip(sim.skew("server", by as number))).message).toMatch(/skew must be a finite duration/)
      }
      expect((yield* Effect.flip(sim.pause("nobody"))).message).toContain("nobody")
    }))
})

it.effect("says that these faults need VirtualClock.run", () =>
  Effect.gen(function*() {
    const sim = yield* SimNetwork.make()
    yield* sim.addHost("a")
    for (const fault of [sim.powerOff("a"), sim.pause("a"), sim.skew("a", 1)]) {
      expect((yield* Effect.flip(fault)).message).toContain("VirtualClock.run")
    }
  }))

it.live("a run whose scope is outside it ends, although its finalizers take time or are stuck", () =>
  Effect.gen(function*() {
    let finalizedAt = 0
    const slow = Effect.map(Effect.delay(Clock.currentTimeMillis, "1 hour"), (now) => finalizedAt = now)
    yield* Effect.scoped(Effect.gen(function*() {
      yield* VirtualClock.run(
        Effect.flatMap(SimNetwork.make(), (sim) => sim.start("a", Effect.ensuring(Effect.never, slow)))
      )
      expect(finalizedAt).toBe(0)
    }))
    expect(finalizedAt).toBe(3_600_000)
    const stuck = VirtualClock.run(Effect.addFinalizer(() => Effect.callback<void>(() => {})))
    expect(String(yield* Effect.exit(Effect.scoped(stuck)))).toContain("deadlock")
  }))
