import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { startScript } from "../support/processes.js"

it.scopedLive("effect-sockets/platform loads with no optional peer, and a Layer that needs one names it", () =>
  Effect.gen(function*() {
    const program = yield* startScript("test/system/programs/without-peers.ts")
    expect(yield* program.exit, program.output()).toBe(0)
    expect(program.output()).toMatch(/^client built\nsocket built$/m)
    expect(program.output()).toMatch(/^server .*install @effect\/platform-node and ws/m)
    expect(program.output()).toMatch(/^webSocket .*install ws/m)
  }))
