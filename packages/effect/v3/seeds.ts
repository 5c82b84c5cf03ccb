/** Seeds, and numbers from them outside any fiber. */
import type * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import { PCGRandom } from "effect/Utils"

export const drawSeed: Effect.Effect<number> = Random.nextIntBetween(0, 2 ** 31)

export const numbersFrom = (seed: number): () => number => {
  const random = new PCGRandom(Math.floor(seed / 2 ** 32), seed >>> 0)
  return () => random.number()
}
