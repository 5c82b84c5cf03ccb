import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { startScript } from "../support/processes.js"

it.scopedLive(
  "the simulated cluster answers every message, and moves entities at a partition and a crash",
  () =>
    Effect.gen(function*() {
      const example = yield* startScript("examples/cluster.ts")
      expect(yield* example.exit, example.output()).toBe(0)
      const rows = [...example.output().matchAll(/^(.+): +((?:[abc] ){9}) after/gm)]
      const hosts = rows.map(([, title, answers]) => [title, [...new Set(answers!.trim().split(" "))].sort().join("")])
      expect(hosts).toEqual([
        ["All is well", "abc"],
        ["c is cut off", "abc"],
        ["c is given up", "ab"],
        ["c is back", "abc"],
        ["b crashes at work", "ac"],
        ["b is back", "abc"]
      ])
    }),
  120_000
)
