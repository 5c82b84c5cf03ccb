/** Running fibers on a clock and a scheduler of our own. The twin for Effect 4 says what each does. */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import { globalValue } from "effect/GlobalValue"
import * as HashSet from "effect/HashSet"
import * as Logger from "effect/Logger"
import * as Option from "effect/Option"
import * as Random from "effect/Random"
import * as Runtime from "effect/Runtime"
import * as Scheduler from "effect/Scheduler"
import type * as Scope from "effect/Scope"
import type { AnyFiber } from "./fibers.js"

export abstract class Timepiece implements Clock.Clock {
  abstract millis(): number
  abstract nanos(): bigint
  abstract skew(): number
  abstract sleep(duration: Duration.Duration): Effect.Effect<void>

  readonly [Clock.ClockTypeId]: Clock.ClockTypeId = Clock.ClockTypeId
  readonly unsafeCurrentTimeMillis = (): number => this.millis() + this.skew()
  /** On Effect 3 the real clock's nanoseconds are steady. */
  readonly unsafeCurrentTimeNanos = (): bigint => this.nanos()
  readonly currentTimeMillis: Effect.Effect<number> = Effect.sync(this.unsafeCurrentTimeMillis)
  readonly currentTimeNanos: Effect.Effect<bigint> = Effect.sync(this.unsafeCurrentTimeNanos)
}

/**
 * Effect takes any answer but `false` for a yes. With a number the yield has some twenty steps of its own, and a fiber
 * that may yield again in each of them never gets anywhere.
 */
const noPriority = undefined as unknown as number

export abstract class Machine extends Timepiece implements Scheduler.Scheduler {
  abstract soon(task: () => void, context?: Context.Context<never>): void
  abstract mustYield(fiber: AnyFiber): boolean

  readonly shouldYield: Scheduler.Scheduler["shouldYield"] = (fiber) =>
    this.mustYield(fiber) ? noPriority : Scheduler.defaultShouldYield(fiber)
  readonly scheduleTask: Scheduler.Scheduler["scheduleTask"] = (task, _, fiber) =>
    this.soon(task, fiber?.currentContext)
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

export const alongWithClock = <R>(
  services: Context.Context<R>,
  clock: Clock.Clock
): Effect.Effect<Context.Context<R>, never, Scope.Scope> => Effect.as(Effect.withClockScoped(clock), services)

export const withLogsTo = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  record: (message: unknown, cause: Cause.Cause<unknown>) => void
): Effect.Effect<A, E, R> =>
  Effect.locally(
    effect,
    FiberRef.currentLoggers as FiberRef.FiberRef<HashSet.HashSet<Logger.Logger<unknown, unknown>>>,
    HashSet.make(Logger.make(({ cause, message }) => record(message, cause)))
  )

export const defectOf = (cause: Cause.Cause<unknown>): unknown => Option.getOrUndefined(Cause.dieOption(cause))

export const currentFiber = (): AnyFiber | undefined => Option.getOrUndefined(Fiber.getCurrentFiber())

export const numberOf = (fiber: AnyFiber): number => fiber.id().id

/** `Effect.never` holds a real interval of this length, which only its interruption clears. */
const neverMillis = 2 ** 31 - 1

let outer = globalThis.setInterval
const unheld = (base: typeof setInterval): typeof setInterval =>
  new Proxy(base, {
    apply: (_, __, args: Parameters<typeof setInterval>) => {
      const timer = base(...args)
      if (args[1] === neverMillis) timer.unref?.()
      return timer
    }
  })
let inner = unheld(outer)

export const runAbandonable = (task: () => void): void => {
  if (globalThis.setInterval !== outer) inner = unheld(outer = globalThis.setInterval)
  globalThis.setInterval = inner
  try {
    task()
  } finally {
    if (globalThis.setInterval === inner) globalThis.setInterval = outer
  }
}

/** Effect 3 keeps each fiber that is nobody's child in this Set, until it ends. */
export const forgetFibers = (machine: Machine): void => {
  const { roots } = globalValue<{ readonly roots?: Set<AnyFiber> }>(Symbol.for("effect/FiberScope/Global"), () => ({}))
  for (const fiber of roots ?? []) if (fiber.currentScheduler === machine) roots?.delete(fiber)
}

/** Fibers run on microtasks, and a tick that is queued from one runs once none is left. */
export const settled: Effect.Effect<void> = Effect.async((resume) =>
  void Promise.resolve().then(() => process.nextTick(resume, Effect.void))
)
