/** Seeds, and numbers from them outside any fiber. */
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"

export const drawSeed: Effect.Effect<number> = Random.nextIntBetween(0, 2 ** 31, { halfOpen: true })

/** Each call gives the next number of the seed's sequence, from 0 up to but not including 1. */
export const numbersFrom = (seed: number): () => number => {
  const random = Effect.runSync(Random.withSeed(Random.Random, seed))
  return () => random.nextDoubleUnsafe()
}
