import * as Effect from "effect/Effect"
import * as TestClock from "effect/testing/TestClock"

/** When each fiber that sleeps on the `TestClock` is due, the soonest first. */
export const sleepers: Effect.Effect<Array<number>> = TestClock.testClockWith((clock) =>
  Effect.sync(() => clock.stateUnsafe().sleeps.map(([time]) => time))
)

/** The tag of the error of `Effect.timeout`. */
export const timeoutTag = "TimeoutError"
