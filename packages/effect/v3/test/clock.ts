import * as Effect from "effect/Effect"
import * as TestClock from "effect/TestClock"

/** When each fiber that sleeps on the `TestClock` is due, the soonest first. */
export const sleepers: Effect.Effect<Array<number>> = Effect.map(TestClock.sleeps(), (times) => [...times])

/** The tag of the error of `Effect.timeout`. */
export const timeoutTag = "TimeoutException"
