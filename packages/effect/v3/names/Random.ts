import * as Effect from "effect/Effect"
import * as Random from "effect/Random"

export * from "effect/Random"
export { nextRange as nextBetween } from "effect/Random"

/** Both ends are included. */
export const nextIntBetween = (min: number, max: number): Effect.Effect<number> => Random.nextIntBetween(min, max + 1)

export const withSeed = <A, E, R>(effect: Effect.Effect<A, E, R>, seed: number): Effect.Effect<A, E, R> =>
  Effect.withRandom(effect, Random.make(seed))
