/** Small combinators that tests lean on, and that only one major of Effect has. */
import { Effect, Fiber, Option } from "#effect"

/** Runs an effect, and then `times` more, giving other fibers a turn in between. */
export const repeatN = <A, E, R>(effect: Effect.Effect<A, E, R>, times: number): Effect.Effect<A, E, R> =>
  Effect.flatMap(
    effect,
    (value) => times <= 0 ? Effect.succeed(value) : Effect.flatMap(Effect.yieldNow, () => repeatN(effect, times - 1))
  )

/** Runs effects side by side, in one child fiber. They start in order. */
export const forkAll = <A, E, R>(effects: ReadonlyArray<Effect.Effect<A, E, R>>) =>
  Effect.forkChild(Effect.all(effects, { concurrency: "unbounded" }))

/** The value or the error. */
export const merge = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.match(effect, { onSuccess: (value): A | E => value, onFailure: (error): A | E => error })

export const every = <A, E, R>(items: Iterable<A>, test: (item: A) => Effect.Effect<boolean, E, R>) =>
  Effect.map(Effect.forEach(items, test), (results) => results.every(Boolean))

/** The value of an optional result. It fails if there is none. */
export const some = <A, E, R>(effect: Effect.Effect<Option.Option<A>, E, R>) =>
  Effect.flatMap(effect, (found) => Option.isSome(found) ? Effect.succeed(found.value) : Effect.fail("none" as const))

/** Interrupts a fiber, and gives how it ended. */
export const interrupt = <A, E>(fiber: Fiber.Fiber<A, E>) => Effect.andThen(Fiber.interrupt(fiber), Fiber.await(fiber))
