/** Clocks and durations. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"

const units = /^(week|day|hour|minute|second|(milli|micro|nano)second)s$/

/** Effect 4 reads any object as a duration, and what it does not know in one as zero. */
const isMisspelt = (input: unknown): boolean => {
  if (typeof input !== "object" || input === null || Duration.isDuration(input)) return false
  const fields = Object.entries(input).filter(([, value]) => value !== undefined)
  return fields.length === 0 ||
    fields.some(([name, value]) =>
      !Number.isFinite(value) && value !== Infinity || !(Array.isArray(input) || units.test(name))
    )
}

/** None for what is no duration, or is less than zero. */
export const decodeDuration = (input: unknown): Option.Option<Duration.Duration> =>
  isMisspelt(input)
    ? Option.none()
    : Option.filter(Duration.fromInput(input as Duration.Input), (duration) => !Duration.isNegative(duration))

export const clock: Effect.Effect<Clock.Clock> = Clock.Clock
export const clockOf = (runtime: Context.Context<never>): Clock.Clock => Context.get(runtime, Clock.Clock)
export const clockOfFiber = (fiber: Fiber.Fiber<unknown, unknown>): Clock.Clock => fiber.getRef(Clock.Clock)
/** The clock of a program that has provided none. It sleeps with `setTimeout`. */
export const systemClock: Clock.Clock = clockOf(Context.empty())
/** The date. */
export const wallMillis = (clock: Clock.Clock): number => clock.currentTimeMillisUnsafe()
/** A scale that a change of the system's date does not move. */
export const steadyNanos = (clock: Clock.Clock): bigint => clock.monotonicTimeNanosUnsafe()
