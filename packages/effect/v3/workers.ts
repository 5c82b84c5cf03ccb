/** Fibers that each serve one connection. The twin for Effect 4 says what each member does. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import * as FiberRefs from "effect/FiberRefs"
import * as HashMap from "effect/HashMap"
import * as Option from "effect/Option"
import * as Runtime from "effect/Runtime"
import * as Scope from "effect/Scope"

export { inheritAll as inheritLogs } from "effect/Fiber"

export interface Workers<in R> {
  readonly fork: <A, E>(effect: Effect.Effect<A, E, R>) => Fiber.RuntimeFiber<A, E>
  readonly enter: (scope: Scope.Scope, peer: string) => Effect.Effect<void>
  readonly leave: Effect.Effect<void>
}

export const make = <R>(): Effect.Effect<Workers<R>, never, R> =>
  Effect.map(Effect.uninterruptible(Effect.runtime<R>()), (runtime) => {
    const annotations = FiberRefs.getOrDefault(runtime.fiberRefs, FiberRef.currentLogAnnotations)
    return {
      fork: Runtime.runFork(runtime),
      enter: (scope, peer) =>
        Effect.updateFiberRefs((id, refs) =>
          FiberRefs.updateManyAs(refs, {
            entries: [
              [FiberRef.currentContext, [[id, Context.add(runtime.context, Scope.Scope, scope)]]],
              [FiberRef.currentLogAnnotations, [[id, HashMap.set(annotations, "peer", peer)]]]
            ]
          })
        ),
      // Effect 3 keeps root fibers in a Set, so each outlives its end until the next full collection.
      leave: Effect.updateFiberRefs(() => runtime.fiberRefs)
    }
  })

export const logAsPeer = <A, E, R>(old: string, peer: string, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  FiberRef.getWith(FiberRef.currentLogAnnotations, (annotations) => {
    const next = HashMap.set(annotations, "peer", peer)
    return Option.contains(HashMap.get(annotations, "peer"), old)
      ? Effect.zipRight(FiberRef.set(FiberRef.currentLogAnnotations, next), effect)
      : Effect.locally(effect, FiberRef.currentLogAnnotations, next)
  })
