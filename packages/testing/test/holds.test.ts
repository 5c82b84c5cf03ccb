import { Clock, Effect, Layer } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { PlatformHttpServer } from "effect-sockets/platform"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"
import { stat } from "node:fs/promises"

const programs: Record<string, Effect.Effect<unknown, unknown, SimNetwork.Services>> = {
  "live": VirtualClock.live(Effect.sleep(10)),
  "the loading of a peer": Effect.scoped(Layer.build(PlatformHttpServer.layer(":80"))),
  "the thread pool": Effect.promise(() => stat("."))
}

describe.each(Object.entries(programs))("a program that waits on %s", (name, program) => {
  it.live.each([["powerOff", "restart"], ["pause", "resume"]] as const)(
    "lets time move after %s, and keeps it still again afterwards",
    ([fault, end]) =>
      Effect.gen(function*() {
        const sim = yield* SimNetwork.make({ seed: 1 })
        const ended: Array<number> = []
        let begun = false
        yield* sim.start(
          "web",
          Effect.gen(function*() {
            begun = true
            yield* program
            ended.push(yield* Clock.currentTimeMillis)
          })
        )
        while (!begun) yield* Effect.yieldNow
        yield* sim[fault]("web")
        yield* Effect.sleep("1 second")
        expect(ended).toEqual([])
        yield* sim[end]("web")
        yield* Effect.sleep("1 second")
        expect(ended).toEqual([1000])
      }).pipe(Effect.scoped, (run) => VirtualClock.run(run, { globals: name === "the thread pool" }))
  )
})
