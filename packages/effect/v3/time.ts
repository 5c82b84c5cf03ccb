/** Clocks and durations. The twin for Effect 4 says what each does. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import { currentServices, liveServices } from "effect/DefaultServices"
import type * as Fiber from "effect/Fiber"
import * as FiberRefs from "effect/FiberRefs"
import type * as Runtime from "effect/Runtime"

export { decodeUnknown as decodeDuration } from "effect/Duration"
export { clock } from "effect/Effect"

export const clockOf = (runtime: Runtime.Runtime<never>): Clock.Clock =>
  Context.get(FiberRefs.getOrDefault(runtime.fiberRefs, currentServices), Clock.Clock)
export const clockOfFiber = (fiber: Fiber.RuntimeFiber<unknown, unknown>): Clock.Clock =>
  Context.get(fiber.currentDefaultServices, Clock.Clock)
export const systemClock: Clock.Clock = Context.get(liveServices, Clock.Clock)
export const wallMillis = (clock: Clock.Clock): number => clock.unsafeCurrentTimeMillis()
export const steadyNanos = (clock: Clock.Clock): bigint => clock.unsafeCurrentTimeNanos()
