/** The fields of a `Result`, which the majors name differently. */
import type * as Result from "effect/Result"

export const successOf = <A>(result: Result.Success<A, unknown>): A => result.success
export const failureOf = <E>(result: Result.Failure<unknown, E>): E => result.failure
