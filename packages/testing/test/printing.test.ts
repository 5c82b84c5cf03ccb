import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { Seeds, VirtualClock } from "effect-sockets/testing"
import { inspect } from "node:util"

it.live("SeedFailed is inspected as its report", () =>
  Effect.gen(function*() {
    const error = yield* Effect.flip(Seeds.explore(() => Effect.fail("lost a write"), { count: 1 }))
    expect(error.message).toContain("lost a write")
    expect(inspect(error)).toBe(`SeedFailed: ${error.message}`)
  }))

it.live("so is Deadlock", () =>
  Effect.map(Effect.flip(VirtualClock.run(Effect.never)), (error) => {
    expect(inspect(error)).toBe(`Deadlock: ${error.message}`)
  }))
