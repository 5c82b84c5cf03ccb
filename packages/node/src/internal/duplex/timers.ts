/** Timers for Node's callbacks, on Effect's `Clock`. */
import type * as Clock from "#effect/Clock"
import * as Effect from "#effect/Effect"
import type * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import * as Time from "#effect/time"

export interface Timer {
  /** Starts the time again, also after it has run out. */
  readonly refresh: () => void
  readonly cancel: () => void
}

export interface Timers {
  /** Whether the time is not the system's, so that Node's own timers know nothing of it. */
  readonly virtual: boolean
  /** In milliseconds, on a steady scale. */
  readonly now: () => number
  /** Calls back outside any fiber. It does not keep the process alive. */
  readonly after: (millis: number, ring: () => void) => Timer
  /** Calls back after the ticks that are due, as the system's answer to a request would. */
  readonly nextTurn: (task: () => void) => void
  /** Calls back once the input that has reached this host has been given to those who wait for it. */
  readonly afterInput: (task: () => void) => void
}

/** The driver's poll, the wake-up of the fiber that reads, and the delivery to the stream may each take a step. */
const stepsOfInput = 3

const afterSteps = (step: (task: () => void) => unknown, task: () => void, left = stepsOfInput): void =>
  left === 0 ? task() : void step(() => afterSteps(step, task, left - 1))

/** A sleep on the system's clock is one of Node's timers too, but one that keeps the process alive. */
const system: Timers = {
  virtual: false,
  now: () => performance.now(),
  after: (millis, ring) => {
    const timer = setTimeout(ring, Math.min(millis, 2 ** 31 - 1)).unref()
    return { refresh: () => void timer.refresh(), cancel: () => clearTimeout(timer) }
  },
  nextTurn: (task) => void setImmediate(task),
  afterInput: (task) => afterSteps(setImmediate, task)
}

const virtual = (runtime: Fibers.Runtime<never>, clock: Clock.Clock): Timers => {
  const now = (): number => Number(Time.steadyNanos(clock) / 1000n) / 1000
  const after = (millis: number, ring: () => void): Timer => {
    let due = now() + millis
    let sleeper: Fiber.Fiber<void> | undefined
    const wake = (): void => {
      sleeper = undefined
      if (due <= now()) ring()
      else if (due !== Infinity) sleep()
    }
    const sleep = (): void => {
      const slept = Effect.map(Effect.sleep(Math.max(0, due - now())), () => process.nextTick(wake))
      sleeper = Fibers.runFork(runtime, Effect.interruptible(slept))
    }
    sleep()
    return {
      refresh: () => {
        if (due === Infinity) return
        due = now() + millis
        if (sleeper === undefined) sleep()
      },
      cancel: () => {
        due = Infinity
        if (sleeper !== undefined) Fibers.interruptSoon(sleeper)
      }
    }
  }
  const step = (task: () => void): unknown => Fibers.runLater(runtime, Effect.sync(() => process.nextTick(task)))
  return { virtual: true, now, after, nextTurn: step, afterInput: (task) => afterSteps(step, task) }
}

export const timersOf = (runtime: Fibers.Runtime<never>): Timers => {
  const clock = Time.clockOf(runtime)
  return clock === Time.systemClock ? system : virtual(runtime, clock)
}
