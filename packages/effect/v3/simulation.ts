/** Running fibers on a clock and a scheduler of our own. The twin for Effect 4 says what each does. */
import * as Clock from "effect/Clock"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Random from "effect/Random"
import * as Runtime from "effect/Runtime"
import * as Scheduler from "effect/Scheduler"

export abstract class Machine implements Clock.Clock, Scheduler.Scheduler {
  abstract millis(): number
  abstract nanos(): bigint
  abstract sleep(duration: Duration.Duration): Effect.Effect<void>
  abstract soon(task: () => void): void

  readonly [Clock.ClockTypeId]: Clock.ClockTypeId = Clock.ClockTypeId
  readonly unsafeCurrentTimeMillis = (): number => this.millis()
  readonly unsafeCurrentTimeNanos = (): bigint => this.nanos()
  readonly currentTimeMillis: Effect.Effect<number> = Effect.sync(this.unsafeCurrentTimeMillis)
  readonly currentTimeNanos: Effect.Effect<bigint> = Effect.sync(this.unsafeCurrentTimeNanos)
  readonly shouldYield: Scheduler.Scheduler["shouldYield"] = Scheduler.defaultShouldYield
  readonly scheduleTask = (task: () => void): void => this.soon(task)
}

export const runOn = <A, E, R>(
  machine: Machine,
  runtime: Runtime.Runtime<R>,
  seed: number,
  effect: Effect.Effect<A, E, R>
): Fiber.RuntimeFiber<A, E> =>
  Runtime.runFork(
    runtime,
    effect.pipe(Effect.withClock(machine), Effect.withRandom(Random.make(seed)), Effect.interruptible),
    { scheduler: machine, immediate: false }
  )

export const withRealClock = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.withClock(effect, Clock.make())

/** Fibers run on microtasks, and a tick that is queued from one runs once none is left. */
export const settled: Effect.Effect<void> = Effect.async((resume) =>
  void Promise.resolve().then(() => process.nextTick(resume, Effect.void))
)
