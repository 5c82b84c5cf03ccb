/** Starting, waking, watching and interrupting fibers from plain callbacks. The twin for Effect 4 says what each does. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as Runtime from "effect/Runtime"

export { async as park, scopeWith } from "effect/Effect"
export { type FiberId, threadName as nameOf } from "effect/FiberId"
export type { Runtime } from "effect/Runtime"

export type AnyFiber = Fiber.RuntimeFiber<unknown, unknown>

export const runtime = <R = never>(): Effect.Effect<Runtime.Runtime<R>, never, R> => Effect.runtime<R>()

export const withServices = <R, More>(
  runtime: Runtime.Runtime<R>,
  more: Context.Context<More>
): Runtime.Runtime<R | More> => Runtime.updateContext(runtime, Context.merge(more))

export const runFork = <A, E, R>(
  runtime: Runtime.Runtime<R>,
  effect: Effect.Effect<A, E, R>
): Fiber.RuntimeFiber<A, E> => Runtime.runFork(runtime, effect)

export const runLater = <A, E, R>(
  runtime: Runtime.Runtime<R>,
  effect: Effect.Effect<A, E, R>
): Fiber.RuntimeFiber<A, E> => Runtime.runFork(runtime, effect, { immediate: false })

export const poll = <A, E>(fiber: Fiber.RuntimeFiber<A, E>): Exit.Exit<A, E> | undefined =>
  fiber.unsafePoll() ?? undefined

export const interruptSoon = (fiber: AnyFiber): void => fiber.unsafeInterruptAsFork(fiber.id())

export const onEnd = (fiber: AnyFiber, wake: () => void): () => void => {
  fiber.addObserver(wake)
  return () => fiber.removeObserver(wake)
}

export const runtimeOf = (fiber: AnyFiber): Runtime.Runtime<never> =>
  Runtime.make({
    context: fiber.currentContext,
    fiberRefs: fiber.getFiberRefs(),
    runtimeFlags: Runtime.defaultRuntimeFlags
  })

export const schedulerOf = (fiber: AnyFiber): object => fiber.currentScheduler

export const contextOf = (fiber: AnyFiber): Context.Context<never> => fiber.currentContext

export const queueOf = ({ currentScheduler }: AnyFiber) => (task: () => void): void =>
  currentScheduler.scheduleTask(task, 0)
