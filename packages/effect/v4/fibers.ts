/**
 * Starting, waking, watching and interrupting fibers from plain callbacks.
 *
 * Effect 4 runs a fiber in the stack of whoever wakes or interrupts it. That is often a driver, or a socket whose state
 * is half changed, so here the fiber runs a little later, as it does on Effect 3.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as Scheduler from "effect/Scheduler"
import type * as Scope from "effect/Scope"

/** What a new fiber needs in order to run as the one that started it does. */
export type Runtime<R> = Context.Context<R>
export type FiberId = number

export type AnyFiber = Fiber.Fiber<unknown, unknown>

/** Marks a scheduler that must not be hurried. */
export const ownOrder: unique symbol = Symbol()

const resolved = Promise.resolve()

/**
 * Runs a task on a microtask: the default scheduler would wait for the event loop's next turn, which costs a system call.
 * Any other scheduler is told, since `TestClock` follows its tasks and the virtual clock keeps its own order.
 */
const defer = (scheduler: Scheduler.Scheduler, task: () => void): void => {
  if (scheduler instanceof Scheduler.MixedScheduler) return void resolved.then(task)
  const dispatcher = scheduler.makeDispatcher()
  dispatcher.scheduleTask(task, 0)
  if (!(ownOrder in scheduler)) void resolved.then(() => dispatcher.flush())
}

/** `Effect.callback`, but the fiber never runs in the stack of whoever wakes it. */
export const park = <A, E = never, R = never>(
  register: (resume: (effect: Effect.Effect<A, E, R>) => void) => void | Effect.Effect<void, never, R>
): Effect.Effect<A, E, R> =>
  Effect.callback(function(resume) {
    return register((effect) => defer(this, () => resume(effect)))
  })

/** The fiber as logs name it. */
export const nameOf = (id: FiberId): string => `#${id}`

export const runtime = <R = never>(): Effect.Effect<Runtime<R>, never, R> => Effect.context<R>()

export const withServices = <R, More>(runtime: Runtime<R>, more: Context.Context<More>): Runtime<R | More> =>
  Context.merge(runtime, more)

/** Starts a fiber that is nobody's child, at once. Say whether it is interruptible: the majors' defaults differ. */
export const runFork = <A, E, R>(runtime: Runtime<R>, effect: Effect.Effect<A, E, R>): Fiber.Fiber<A, E> =>
  Effect.runForkWith(runtime)(effect)

/** `runFork`, but none of `effect` runs before this returns. */
export const runLater = <A, E, R>(runtime: Runtime<R>, effect: Effect.Effect<A, E, R>): Fiber.Fiber<A, E> =>
  runFork(runtime, park((resume) => resume(effect)))

export const poll = <A, E>(fiber: Fiber.Fiber<A, E>): Exit.Exit<A, E> | undefined => fiber.pollUnsafe()

/** Asks a fiber to stop. None of its finalizers runs before this returns. */
export const interruptSoon = (fiber: AnyFiber): void =>
  defer(fiber.cache.scheduler, () => fiber.interruptUnsafe(fiber.id))

/** Calls `wake` when the fiber has ended, and gives the way to call that off. */
export const onEnd = (fiber: AnyFiber, wake: () => void): () => void => fiber.addObserver(wake)

export const scopeWith = <A, E, R>(
  use: (scope: Scope.Scope) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R | Scope.Scope> => Effect.flatMap(Effect.scope, use)

/** `runtime`, of a fiber that is in hand. */
export const runtimeOf = (fiber: AnyFiber): Runtime<never> => fiber.context

/** Fibers that give the same value here are run by the same scheduler. */
export const schedulerOf = (fiber: AnyFiber): object => fiber.cache.scheduler

export const contextOf = (fiber: AnyFiber): Context.Context<never> => fiber.context

/** The way to run a task among the fibers that are ready, on this fiber's scheduler. */
export const queueOf = ({ cache: { scheduler } }: AnyFiber) => (task: () => void): void => defer(scheduler, task)
