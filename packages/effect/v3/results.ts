/** The fields of a `Result`, which the majors name differently. */
import type * as Either from "effect/Either"

export const successOf = <A>(result: Either.Right<unknown, A>): A => result.right
export const failureOf = <E>(result: Either.Left<E, unknown>): E => result.left
