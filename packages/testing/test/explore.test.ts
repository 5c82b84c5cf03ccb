import { Cause, Clock, Effect, Exit, type Scope } from "#effect"
import { withVariables } from "#effect/test/config"
import { describe, expect, it } from "@effect/vitest"
import { Listener, Service } from "effect-sockets"
import { Seeds, type Trace } from "effect-sockets/testing"
import { readFileSync } from "node:fs"
import { ask, askOnce, onHost, server } from "./planted/kit.js"
import { retry } from "./planted/local.js"
import type { Sim } from "./scenario.js"

type Scenario = (sim: Sim) => Effect.Effect<unknown, unknown, Scope.Scope>

const failureOf = (scenario: Scenario, options?: Seeds.ExploreOptions) =>
  Effect.map(
    Effect.flip(Seeds.explore(scenario, options)),
    (error) => error._tag === "SeedFailed" ? error : expect.unreachable(error.message)
  )

const stored = (name: string): unknown =>
  JSON.parse(readFileSync(new URL(`plans/${name}.json`, import.meta.url), "utf8"))
const echo = server(([word]) => Effect.succeed(word!))
const boom = new Error("boom")

describe("a run fails", () => {
  const assertion = Effect.sync(() => expect(1).toBe(2))
  const inHandler = (handler: Effect.Effect<void>): Scenario => (sim) =>
    Effect.andThen(
      sim.start(
        "a",
        Effect.flatMap(
          Listener.listen(":7000"),
          ({ connections }) => Service.serve(connections, () => handler, { onError: () => Effect.void })
        )
      ),
      Effect.ignore(onHost(sim, "b", askOnce("a", "hello")))
    )
  const cases: ReadonlyArray<readonly [string, Scenario, RegExp]> = [
    ["with its scenario", () => Effect.fail("wrong"), /^seed 5 fails at 0\.000000s: .*wrong/],
    ["on a deadlock", () => Effect.never, /deadlock at/],
    ["on a defect in a program", (sim) => sim.start("a", Effect.die(boom)), /in the program on a .*boom/],
    [
      "on a defect in a program's finalizer",
      (sim) => sim.start("a", Effect.ensuring(Effect.never, Effect.die(boom))),
      /boom/
    ],
    ["on a defect in a handler, whatever onError does", inHandler(Effect.die(boom)), /in a handler on a .*boom/],
    [
      "on an assertion in a fiber that nobody joins",
      (sim) => Effect.andThen(sim.start("a", Effect.forkDetach(Effect.delay(assertion, 5))), Effect.sleep(10)),
      /in a fiber on a at 0\.005000s: AssertionError/
    ],
    ["at its time limit", () => Effect.forever(Effect.sleep("1 second")), /time limit, after 1h/],
    [
      "at its time limit, although it cannot be interrupted",
      () => Effect.uninterruptible(Effect.forever(Effect.sleep("1 minute"))),
      /time limit/
    ]
  ]
  for (const [name, scenario, words] of cases) {
    it.effect(name, () =>
      Effect.map(failureOf(scenario, { from: 5 }), (error) => {
        expect(error).toMatchObject({ seed: 5, plan: [] })
        expect(error.message).toMatch(words)
        expect(error.message).toContain("EFFECT_SOCKETS_SEED=5")
      }))
  }

  it.effect("with the assertion as its cause", () =>
    Effect.map(
      failureOf(inHandler(assertion)),
      (error) => expect(error.cause).toMatchObject({ actual: 1, expected: 2 })
    ))

  it.effect("not on a program's typed failure, which is in the report, nor on a defect that is caught", () =>
    Effect.gen(function*() {
      const quitter = (sim: Sim) => sim.start("a", Effect.fail("gave up"))
      const careful = (sim: Sim) => sim.start("b", Effect.exit(Effect.timeout(Effect.die(boom), 5)))
      yield* Seeds.explore((sim) => Effect.andThen(quitter(sim), careful(sim)), { count: 5 })
      const { message } = yield* failureOf((sim) => Effect.andThen(quitter(sim), Effect.fail("wrong")))
      expect(message).toMatch(/What failed before that:\n.* a: the program failed: .*gave up/)
    }))
})

describe("the search", () => {
  it.effect("reports the plan in words and with times, the timeline, and two ways to replay", () =>
    Effect.gen(function*() {
      const error = yield* failureOf(retry(false), { faults: ["reset"] })
      expect(error.plan).toMatchObject([{ kind: "reset" }])
      expect(error.message).toMatch(/The plan.*:\n +\d\.\d{6}s {2}reset [^]*The end of the timeline:\n[^]*"ok\\n"/)
      expect(error.message).toContain(`{ from: ${error.seed}, plan: ${JSON.stringify(error.plan)} }`)
      const only = withVariables({ EFFECT_SOCKETS_SEED: `${error.seed}` })
      expect((yield* only(failureOf(retry(false), { faults: ["reset"], from: 900 }))).plan).toEqual(error.plan)
    }))

  it.effect("draws no fault for [], and keeps the scenario's own conditions under those that it draws", () =>
    Effect.gen(function*() {
      yield* Seeds.explore(retry(false), { faults: [], count: 5 })
      const times = new Set<number>()
      yield* Seeds.explore((sim) =>
        sim.setConditions({ latency: 100 }).pipe(
          Effect.andThen(sim.start("echo", echo)),
          Effect.andThen(onHost(sim, "client", ask("echo", "a"))),
          Effect.andThen(Effect.map(Clock.currentTimeMillis, (now) => times.add(now)))
        ), { faults: ["latency"], count: 5 })
      expect([Math.min(...times), times.size > 3]).toEqual([400, true])
    }))

  it.effect("says so if a seed does not replay", () =>
    Effect.gen(function*() {
      for (const fails of [(run: number) => run === 1, (run: number) => run === 4, (run: number) => run >= 4]) {
        let runs = 0
        const { message } = yield* failureOf(() => fails(++runs) ? Effect.fail("wrong") : Effect.void)
        expect(message).toContain("does not replay")
        expect(message).not.toContain("To replay")
      }
    }))

  it.effect("refuses a bad option", () =>
    Effect.gen(function*() {
      const cases = [
        [{ faults: ["crash"] }, /faults must be one of .*powerOff.*"crash"/],
        [{ faults: "pause" }, /faults must be an array/],
        [{ timeLimit: -1 }, /timeLimit/],
        [{ count: 0 }, /count/],
        [{ network: { loss: 2 } }, /loss/]
      ] as const
      for (const [options, words] of cases) {
        const error = yield* Effect.flip(Seeds.explore(() => Effect.void, options as Seeds.ExploreOptions))
        expect([error._tag, error.message]).toEqual(["InvalidArgument", expect.stringMatching(words)])
      }
    }))

  it("leaves SeedFailed to be made as it was released", () => {
    const failure = Cause.fail("wrong")
    expect(new Seeds.SeedFailed({ seed: 1, failure, message: "m" })).toMatchObject({ plan: [], cause: "wrong" })
  })
})

// The files in plans/ are as users have stored them. Add to them, and never change one.
describe("a stored plan", () => {
  it.effect("still finds its bug, and passes the mended program", () =>
    Effect.gen(function*() {
      const options = stored("retry") as Seeds.ExploreOptions
      expect((yield* failureOf(retry(false), options)).cause).toMatchObject({ actual: ["1", "1", "2", "3"] })
      yield* Seeds.explore(retry(true), options)
    }))

  it.effect("does what each of its entries says, when it says", () =>
    Effect.gen(function*() {
      let events: ReadonlyArray<Trace.Event> = []
      yield* Seeds.explore((sim) =>
        Effect.gen(function*() {
          yield* sim.start("echo", echo)
          yield* onHost(
            sim,
            "client",
            Effect.gen(function*() {
              yield* ask("echo", "first")
              yield* Effect.sleep(7000 - (yield* Clock.currentTimeMillis))
              yield* Effect.delay(ask("echo", "second"), 0)
              yield* Effect.delay(ask("echo", "third"), 2000)
            })
          )
          events = (yield* sim.trace).events
        }), { plan: stored("every-kind") as Array<unknown> })
      expect(events.flatMap((event) => event._tag === "Fault" ? `${event.time} ${event.description}` : [])).toEqual([
        "20 reset: client <-> echo",
        "252.5 pause",
        "292.5 resume",
        "600 skew -500 ms",
        "700 skew 0 ms",
        "1000 partition: echo -> client",
        "1500 heal: echo -> client",
        "2000 hold: client <-> echo",
        "2250 release: client <-> echo",
        "4000 power off",
        "5000 restart",
        "7000 connect fails with ENETUNREACH"
      ])
    }))

  it.effect("is refused, with the cause, if it is damaged, from a later release, or for other hosts", () =>
    Effect.gen(function*() {
      const cases: ReadonlyArray<readonly [unknown, RegExp]> = [
        ["[]", /plan must be an array/],
        [[null], /plan\[0\] must be an object, not null/],
        [[{ kind: "flood" }], /plan\[0\]\.kind must be one of .*"flood"/],
        [[{ kind: "order", seed: 1 }, { kind: "pause" }], /plan\[1\]\.host must be a host's name, not undefined/],
        [[{ kind: "pause", host: "bank", until: 5 }], /no field "until"/],
        [[{ kind: "loss", probability: 2 }], /probability from 0 to 1, not 2/],
        [[{ kind: "latency", millis: 1, at: -1 }], /plan\[0\]\.at/],
        [[{ kind: "latency", millis: 1, after: { host: "bank", sends: 0 } }], /plan\[0\]\.after/],
        [[{ kind: "hold", from: [], to: ["bank"] }], /plan\[0\]\.from/],
        [[{ kind: "powerOff", host: "bnak" }], /"bnak", which the scenario never made/]
      ]
      for (const [plan, words] of cases) {
        const exit = yield* Effect.exit(Seeds.explore(retry(true), { plan: plan as Array<unknown> }))
        expect(Exit.isFailure(exit) && Cause.squash(exit.cause))
          .toMatchObject({ _tag: "InvalidArgument", message: expect.stringMatching(words) as string })
      }
    }))
})
