/** Looking into fibers, for a test. The twin for Effect 4 says what each does. */
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as Supervisor from "effect/Supervisor"

export const stepped = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  beforeStep: () => boolean,
  postpone: (task: () => void) => () => void
): Effect.Effect<A, E, R> =>
  FiberRef.getWith(FiberRef.currentScheduler, (inner) =>
    Effect.withScheduler(effect, {
      scheduleTask: (task) => inner.scheduleTask(postpone(task), 0),
      shouldYield: (fiber) => beforeStep() ? 0 : inner.shouldYield(fiber)
    }))

export const census = Effect.map(Supervisor.track, (fibers) => ({
  watch: <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => Effect.supervised(effect, fibers),
  running: Effect.map(fibers.value, ({ length }) => length)
}))

export const fiberLocal = <A>(initial: A): (next: A) => Effect.Effect<A> => {
  const ref = FiberRef.unsafeMake(initial)
  return (next) => FiberRef.getAndSet(ref, next)
}
