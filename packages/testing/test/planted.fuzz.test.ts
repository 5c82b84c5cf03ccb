import { Effect } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Seeds } from "effect-sockets/testing"
import { fuzz } from "../../../test/support/fuzz.js"
import * as distributed from "./planted/distributed.js"
import * as local from "./planted/local.js"

/** 25 by default, and 500 from `FUZZ_RUNS=4000` on. */
const count = Math.min(Math.ceil(fuzz.numRuns / 8), 500)

describe.each(Object.entries({ ...local, ...distributed }))("a planted bug: %s", (_, planted) => {
  it.effect("is found, with a plan that replays and from which no entry can go", () =>
    Effect.gen(function*() {
      const error = yield* Effect.flip(Seeds.explore(planted(false), { from: fuzz.seed, count: 500 }))
      if (error._tag !== "SeedFailed") return expect.unreachable(error.message)
      const { plan, seed: from } = error
      expect(plan).not.toEqual([])
      expect(error.message).toContain("To replay it")
      const stored = JSON.parse(JSON.stringify(plan)) as Array<unknown>
      expect(yield* Effect.flip(Seeds.explore(planted(false), { from, plan: stored }))).toMatchObject({ plan })
      for (const entry of plan) {
        yield* Seeds.explore(planted(false), { from, plan: plan.filter((other) => other !== entry) })
      }
    }))

  it.effect("is not found in its mended twin", () => Seeds.explore(planted(true), { from: fuzz.seed, count }))
})

it.effect("a dial ends when it is interrupted just as it runs out of addresses", () =>
  Seeds.explore(local.earlyAcknowledgement(true), {
    from: 198,
    plan: [
      { kind: "order", seed: 307987 },
      { kind: "partition", from: ["client"], to: ["log"], after: { host: "log", sends: 2 }, for: 850 },
      { kind: "pause", host: "client", after: { host: "client", sends: 6 }, for: 1200 }
    ]
  }))
