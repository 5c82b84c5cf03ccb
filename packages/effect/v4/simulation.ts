/** Running fibers on a clock and a scheduler of our own. */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Logger from "effect/Logger"
import * as Random from "effect/Random"
import * as Scheduler from "effect/Scheduler"
import type * as Scope from "effect/Scope"
import { type AnyFiber, ownOrder, runLater } from "./fibers.js"
import { clockOf } from "./time.js"

/** A clock, from members that are the same on both majors. */
export abstract class Timepiece implements Clock.Clock {
  /** The time on the steady scale. */
  abstract millis(): number
  abstract nanos(): bigint
  /** How many whole milliseconds the date is ahead of that. */
  abstract skew(): number
  abstract sleep(duration: Duration.Duration): Effect.Effect<void>

  readonly currentTimeMillisUnsafe = (): number => this.millis() + this.skew()
  readonly currentTimeNanosUnsafe = (): bigint => this.nanos() + BigInt(this.skew()) * 1_000_000n
  readonly monotonicTimeNanosUnsafe = (): bigint => this.nanos()
  readonly currentTimeMillis: Effect.Effect<number> = Effect.sync(this.currentTimeMillisUnsafe)
  readonly currentTimeNanos: Effect.Effect<bigint> = Effect.sync(this.currentTimeNanosUnsafe)
  readonly monotonicTimeNanos: Effect.Effect<bigint> = Effect.sync(this.monotonicTimeNanosUnsafe)
}

/** A clock and a scheduler in one. */
export abstract class Machine extends Timepiece implements Scheduler.Scheduler {
  /** Runs a task among the fibers that are ready now. `context` is that of the fiber that it goes on with, if known. */
  abstract soon(task: () => void, context?: Context.Context<never>): void
  /** Asked before each step of a fiber. If it says yes, the next task is that fiber's. */
  abstract mustYield(fiber: AnyFiber): boolean

  readonly [ownOrder] = true
  readonly executionMode = "async"
  private yielding: Context.Context<never> | undefined = undefined
  private readonly dispatcher: Scheduler.SchedulerDispatcher = {
    scheduleTask: (task) => {
      this.soon(task, this.yielding)
      this.yielding = undefined
    },
    flush() {}
  }
  readonly makeDispatcher = (): Scheduler.SchedulerDispatcher => this.dispatcher
  readonly shouldYield = (fiber: AnyFiber): boolean => {
    const yields = this.mustYield(fiber) || fiber.currentOpCount >= fiber.cache.maxOpsBeforeYield
    if (yields) this.yielding = fiber.context
    return yields
  }
}

/** Starts an interruptible fiber on a machine, with a seeded `Random`. None of it runs before this returns. */
export const runOn = <A, E, R>(
  machine: Machine,
  runtime: Context.Context<R>,
  seed: number,
  effect: Effect.Effect<A, E, R>
): Fiber.Fiber<A, E> =>
  runLater(
    runtime.pipe(Context.add(Clock.Clock, machine), Context.add(Scheduler.Scheduler, machine)),
    Random.withSeed(effect, seed)
  )

export const withRealClock = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.provideService(effect, Clock.Clock, clockOf(Context.empty()))

/** What a Layer is to give, so that its users have `clock` as well as `services`. */
export const alongWithClock = <R>(
  services: Context.Context<R>,
  clock: Clock.Clock
): Effect.Effect<Context.Context<R>, never, Scope.Scope> => Effect.succeed(Context.add(services, Clock.Clock, clock))

/** Sends what an effect logs to `record`, and nowhere else. */
export const withLogsTo = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  record: (message: unknown, cause: Cause.Cause<unknown>) => void
): Effect.Effect<A, E, R> =>
  Effect.provideService(
    effect,
    Logger.CurrentLoggers,
    new Set([Logger.make(({ cause, message }) => record(message, cause))])
  )

/** The first defect in a cause. */
export const defectOf = (cause: Cause.Cause<unknown>): unknown => cause.reasons.find(Cause.isDieReason)?.defect

/** The fiber in whose stack this is called. */
export const currentFiber = (): AnyFiber | undefined => Fiber.getCurrent()

/** A fiber that is made later has a higher number. */
export const numberOf = (fiber: AnyFiber): number => fiber.id

/** Runs a task of fibers that may be abandoned, so that they do not keep the process alive then. */
export const runAbandonable = (task: () => void): void => task()

/** Lets the fibers of a machine be collected although they have not ended. */
export const forgetFibers = (_machine: Machine): void => {}

/** Lets the fibers that are ready run first, in a way that `TestClock` waits for. */
export const settled: Effect.Effect<void> = Effect.yieldNow
