/**
 * Fibers that each serve one connection. Such a fiber ends with its handler, so what it is given need not be taken back.
 * `Effect.scoped` and `Effect.annotateLogs`, which do take it back, need several times the steps.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { CurrentLogAnnotations } from "effect/References"
import * as Scope from "effect/Scope"

export interface Workers<in R> {
  /** Starts an uninterruptible fiber that is nobody's child, at once. */
  readonly fork: <A, E>(effect: Effect.Effect<A, E, R>) => Fiber.Fiber<A, E>
  /** Gives the running fiber its scope, and `peer` in its logs. */
  readonly enter: (scope: Scope.Scope, peer: string) => Effect.Effect<void>
  /** Lets go of what `enter` gave. */
  readonly leave: Effect.Effect<void>
}

const uninterruptible = { uninterruptible: true }

const annotated = <R>(context: Context.Context<R>, peer: unknown): Context.Context<R> =>
  Context.add(context, CurrentLogAnnotations, { ...Context.get(context, CurrentLogAnnotations), peer })

export const make = <R>(): Effect.Effect<Workers<R>, never, R> =>
  Effect.map(Effect.context<R>(), (context) => {
    const fork = Effect.runForkWith(context)
    return {
      fork: (effect) => fork(effect, uninterruptible),
      enter: (scope, peer) =>
        Effect.withFiberSucceed((fiber) => fiber.setContext(annotated(Context.add(context, Scope.Scope, scope), peer))),
      leave: Effect.void
    }
  })

/** Runs `effect` with `peer` in its logs. In the worker of `old` that outlasts it, so that the worker's report has it. */
export const logAsPeer = <A, E, R>(old: string, peer: string, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.withFiber((fiber) => {
    if (fiber.getRef(CurrentLogAnnotations).peer !== old) return Effect.annotateLogs(effect, "peer", peer)
    fiber.setContext(annotated(fiber.context, peer))
    return effect
  })

/** Takes over the annotations of a child that is still running. */
export const inheritLogs = (child: Fiber.Fiber<unknown, unknown>): Effect.Effect<void> =>
  Effect.withFiberSucceed((fiber) =>
    fiber.setContext(Context.add(fiber.context, CurrentLogAnnotations, child.getRef(CurrentLogAnnotations)))
  )
