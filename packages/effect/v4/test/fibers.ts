/** Looking into fibers, for a test. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Scheduler from "effect/Scheduler"

/**
 * Calls `beforeStep` before each step of an effect and its descendants, and makes that fiber yield if it gives true.
 * What is scheduled meanwhile passes through `postpone`.
 */
export const stepped = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  beforeStep: () => boolean,
  postpone: (task: () => void) => () => void
): Effect.Effect<A, E, R> =>
  Effect.updateService(effect, Scheduler.Scheduler, (inner): Scheduler.Scheduler => {
    const dispatcher = inner.makeDispatcher()
    return {
      executionMode: "async",
      shouldYield: (fiber) => beforeStep() || inner.shouldYield(fiber),
      makeDispatcher: () => ({ scheduleTask: (task) => dispatcher.scheduleTask(postpone(task), 0), flush() {} })
    }
  })

/** Counts the fibers that an effect under `watch` has started, and that have not ended. */
export const census = Effect.sync(() => {
  let count = 0
  const supervisor = { onStart: () => count++, onEnd: () => count--, onBlock() {}, onUnblock() {} }
  return {
    watch: <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
      Effect.withSupervisor(effect, supervisor),
    running: Effect.sync(() => count)
  }
})

/** A value that each fiber has for itself. The result sets it, and gives what it was. */
export const fiberLocal = <A>(initial: A): (next: A) => Effect.Effect<A> => {
  const reference = Context.Reference("test/fiberLocal", { defaultValue: () => initial })
  return (next) =>
    Effect.withFiberSucceed((fiber) => {
      const last = fiber.getRef(reference)
      fiber.setContext(Context.add(fiber.context, reference, next))
      return last
    })
}
