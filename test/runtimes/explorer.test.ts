import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { bundleProgram, run } from "./launch.js"

const explorer = await bundleProgram("explorer")

it.live("virtual globals and the explorer work, and leave nothing behind", () =>
  Effect.scoped(Effect.map(run(explorer), (outcome) => {
    expect(outcome).toEqual({
      exit: 0,
      output: "text 120000 120000\n4194304 4194304 ENOENT at 0\n2 ticks, real outside: true\n" +
        "SeedFailed, replays: true\nrestored: true\n"
    })
  })))
