/** Clocks and durations. The twin for Effect 4 says what each does. */
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Runtime from "effect/Runtime"

export { decodeUnknown as decodeDuration } from "effect/Duration"
export { clock } from "effect/Effect"

export const clockOf = (runtime: Runtime.Runtime<never>): Clock.Clock => Runtime.runSync(runtime, Effect.clock)
export const wallMillis = (clock: Clock.Clock): number => clock.unsafeCurrentTimeMillis()
export const steadyNanos = (clock: Clock.Clock): bigint => clock.unsafeCurrentTimeNanos()
