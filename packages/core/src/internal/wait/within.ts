import * as Effect from "#effect/Effect"
import * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import type * as Option from "#effect/Option"
import { until } from "./waiting.js"

/**
 * The result, or none if `millis` pass first. Either way the effect has ended by then. Unlike `Effect.timeoutOption`,
 * the limit holds where the caller is uninterruptible, as in `Effect.acquireRelease`, and no limit costs no fiber.
 */
export const within = <A, E, R>(
  millis: number,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<Option.Option<A>, E, R> =>
  millis === Infinity ? Effect.asSome(effect) : Effect.acquireUseRelease(
    Effect.forkChild(Effect.interruptible(effect)),
    (fiber) =>
      Effect.flatMap(
        until((wake) => Fibers.onEnd(fiber, wake), millis),
        () => {
          const exit = Fibers.poll(fiber)
          return exit === undefined ? Effect.succeedNone : Effect.asSome(exit)
        }
      ),
    Fiber.interrupt
  )
