import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import { dual } from "effect/Function"

export * from "effect/Effect"
export {
  async as callback,
  catchAll as catch,
  catchAllCause as catchCause,
  catchAllDefect as catchDefect,
  either as result,
  fork as forkChild,
  forkDaemon as forkDetach,
  tapErrorCause as tapCause,
  withFiberRuntime as withFiber
} from "effect/Effect"

type Any = Effect.Effect<unknown, unknown, unknown>
export type Success<T extends Any> = Effect.Effect.Success<T>
export type Error<T extends Any> = Effect.Effect.Error<T>
export type Services<T extends Any> = Effect.Effect.Context<T>

export const yieldNow: Effect.Effect<void> = Effect.yieldNow()

export const fromResult = <A, E>(result: Either.Either<A, E>): Effect.Effect<A, E> => result

interface Timeout<B, E, R> {
  readonly duration: Duration.DurationInput
  readonly orElse: () => Effect.Effect<B, E, R>
}

export const timeoutOrElse: {
  <B, E2, R2>(
    options: Timeout<B, E2, R2>
  ): <A, E, R>(self: Effect.Effect<A, E, R>) => Effect.Effect<A | B, E | E2, R | R2>
  <A, E, R, B, E2, R2>(self: Effect.Effect<A, E, R>, options: Timeout<B, E2, R2>): Effect.Effect<A | B, E | E2, R | R2>
} = dual(
  2,
  (self: Any, { duration, orElse }: Timeout<unknown, unknown, unknown>) =>
    Effect.flatten(Effect.timeoutTo(self, { duration, onSuccess: Effect.succeed, onTimeout: orElse }))
)
