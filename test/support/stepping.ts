import { Clock, Effect, Fiber } from "#effect"
import * as Fibers from "#effect/fibers"
import { stepped } from "#effect/test/fibers"
import * as Time from "#effect/time"
import { expect } from "@effect/vitest"

/** Runs an effect in a fiber, and interrupts that just before a step that it or any of its descendants takes. */
export const interruptedAt = <A, E, R>(step: number, effect: Effect.Effect<A, E, R>) =>
  Effect.gen(function*() {
    const clock = yield* Time.clock
    const soon = yield* Effect.withFiber<(task: () => void) => void>((own) => Effect.succeed(Fibers.queueOf(own)))
    let steps = 0
    let at: number | undefined
    let turnsToMiss = 0
    const later = (turns: number, task: () => void) => (): void => turns === 0 ? task() : soon(later(turns - 1, task))
    const postpone = (task: () => void) => {
      const turns = turnsToMiss
      turnsToMiss = 0
      return later(turns, task)
    }
    const beforeStep = (): boolean => {
      if (steps++ !== step) return false
      at = Time.wallMillis(clock)
      Fibers.interruptSoon(fiber)
      // An interruption takes some turns to travel down to a descendant, which stays where it is meanwhile.
      turnsToMiss = 50
      return true
    }
    const fiber: Fiber.Fiber<A, E> = yield* Effect.forkChild(stepped(effect, beforeStep, postpone))
    const exit = yield* Fiber.await(fiber)
    return { exit, delay: at === undefined ? undefined : (yield* Clock.currentTimeMillis) - at }
  })

/** Runs `test` for step 0, 1 and so on, until what `interruptedAt` gave it shows that the step was past the end. */
export const sweep = <E, R>(test: (step: number) => Effect.Effect<{ readonly delay: number | undefined }, E, R>) =>
  Effect.gen(function*() {
    let step = 0
    while ((yield* test(step)).delay !== undefined) expect(step++).toBeLessThan(20_000)
    expect(step).toBeGreaterThan(5)
    return step
  })
