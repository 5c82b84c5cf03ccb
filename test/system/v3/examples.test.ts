import { Effect, Fiber } from "#effect"
import { expect, it } from "@effect/vitest"
import { startScript } from "../../support/processes.js"

it.scopedLive(
  "the simulated cluster answers every message, and moves entities at a partition and a crash",
  () =>
    Effect.gen(function*() {
      const example = yield* startScript("examples/v3/cluster.ts")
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

it.scopedLive("the explorer loses no message that the cluster has acknowledged", () =>
  Effect.gen(function*() {
    const example = yield* startScript("examples/v3/cluster-explore.ts", ["2"])
    expect([yield* example.exit, example.output()]).toEqual([0, "No acknowledged message was lost under 2 seeds.\n"])
  }))

it.scopedLive("the web app answers the request that is under way at SIGTERM, and then exits", () =>
  Effect.gen(function*() {
    const example = yield* startScript("examples/v3/web.ts", ["127.0.0.1:0"])
    const [origin] = yield* example.waitFor(/http:\/\/127\.0\.0\.1:\d+/)
    const baked = yield* Effect.forkChild(
      Effect.promise(() => fetch(`${origin}/bake/bread`, { method: "POST" }).then((response) => response.json()))
    )
    yield* example.waitFor(/baking bread/)
    example.process.kill("SIGTERM")
    expect(yield* Fiber.join(baked)).toBe("fresh bread")
    expect(yield* example.exit, example.output()).toBe(0)
  }))

it.scopedLive("the web app passes its own test on the simulator", () =>
  Effect.gen(function*() {
    const example = yield* startScript("examples/v3/web/simulation.ts")
    expect(yield* example.exit, example.output()).toBe(0)
    expect(example.output()).toContain("The drain lost nothing.")
  }))
