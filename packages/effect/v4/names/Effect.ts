/**
 * Effect 4's own, except that a fork starts as on Effect 3: on a microtask, and uninterruptible if its parent is. By
 * default it would wait for the event loop's next turn, which a dial would pay several times and `TestClock` outruns.
 */
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { park } from "../fibers.js"

export * from "effect/Effect"

type Forked<A, E, R> = Effect.Effect<Fiber.Fiber<A, E>, never, R>

const options = { startImmediately: true, uninterruptible: "inherit" } as const
const soon = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => park((resume) => resume(effect))

export const forkChild = <A, E, R>(effect: Effect.Effect<A, E, R>): Forked<A, E, R> =>
  Effect.forkChild(soon(effect), options)

export const forkDetach = <A, E, R>(effect: Effect.Effect<A, E, R>): Forked<A, E, R> =>
  Effect.forkDetach(soon(effect), options)

export const forkIn = <A, E, R>(effect: Effect.Effect<A, E, R>, scope: Scope.Scope): Forked<A, E, R> =>
  Effect.forkIn(soon(effect), scope, options)

export const forkScoped = <A, E, R>(effect: Effect.Effect<A, E, R>): Forked<A, E, R | Scope.Scope> =>
  Effect.forkScoped(soon(effect), options)
