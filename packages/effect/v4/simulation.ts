/** Running fibers on a clock and a scheduler of our own. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Random from "effect/Random"
import * as Scheduler from "effect/Scheduler"
import { ownOrder, runLater } from "./fibers.js"
import { clockOf } from "./time.js"

/** A clock and a scheduler in one, from four members that are the same on both majors. */
export abstract class Machine implements Clock.Clock, Scheduler.Scheduler {
  abstract millis(): number
  abstract nanos(): bigint
  abstract sleep(duration: Duration.Duration): Effect.Effect<void>
  /** Runs a task among the fibers that are ready now. */
  abstract soon(task: () => void): void

  readonly currentTimeMillisUnsafe = (): number => this.millis()
  readonly currentTimeNanosUnsafe = (): bigint => this.nanos()
  readonly monotonicTimeNanosUnsafe = (): bigint => this.nanos()
  readonly currentTimeMillis: Effect.Effect<number> = Effect.sync(this.currentTimeMillisUnsafe)
  readonly currentTimeNanos: Effect.Effect<bigint> = Effect.sync(this.currentTimeNanosUnsafe)
  readonly monotonicTimeNanos: Effect.Effect<bigint> = Effect.sync(this.monotonicTimeNanosUnsafe)
  readonly [ownOrder] = true
  readonly executionMode = "async"
  private readonly dispatcher: Scheduler.SchedulerDispatcher = { scheduleTask: (task) => this.soon(task), flush() {} }
  readonly makeDispatcher = (): Scheduler.SchedulerDispatcher => this.dispatcher
  readonly shouldYield = (fiber: Fiber.Fiber<unknown, unknown>): boolean =>
    fiber.currentOpCount >= fiber.cache.maxOpsBeforeYield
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

/** Lets the fibers that are ready run first, in a way that `TestClock` waits for. */
export const settled: Effect.Effect<void> = Effect.yieldNow
