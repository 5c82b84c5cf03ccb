import * as Either from "effect/Either"

export * from "effect/Either"
export {
  type Either as Result,
  fromNullable as fromNullishOr,
  isLeft as isFailure,
  isRight as isSuccess,
  left as fail,
  mapLeft as mapError,
  right as succeed
} from "effect/Either"

export const match = <A, E, B, C>(
  self: Either.Either<A, E>,
  cases: { readonly onFailure: (error: E) => B; readonly onSuccess: (value: A) => C }
): B | C => Either.isLeft(self) ? cases.onFailure(self.left) : cases.onSuccess(self.right)
