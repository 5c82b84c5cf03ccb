/** Saving the steps of a fiber where a result is in hand already. */
import * as Effect from "#effect/Effect"
import * as Exit from "#effect/Exit"

/** Whether it is only a value, as from `Effect.succeed`. */
export const isDone = <A, E, R>(
  effect: Effect.Effect<A, E, R>
): effect is Effect.Effect<A, E, R> & { readonly value: A } => Exit.isExit(effect) && Exit.isSuccess(effect)

/** `flatMap`, but it may call `next` at once. So call it only as a step of a running Effect. */
export const after = <E, R, A, E2, R2>(
  first: Effect.Effect<unknown, E, R>,
  next: () => Effect.Effect<A, E2, R2>
): Effect.Effect<A, E | E2, R | R2> => first === Effect.void || isDone(first) ? next() : Effect.flatMap(first, next)
