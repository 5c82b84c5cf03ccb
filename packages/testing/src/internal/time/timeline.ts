/** Time as the simulated network sees it, on any of Effect's clocks. */
import type * as Clock from "#effect/Clock"
import * as Effect from "#effect/Effect"
import type * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import { settled } from "#effect/simulation"
import * as Time from "#effect/time"
import { loopOf } from "./host-clock.js"
import { type Micros, millisecond, type Timer, Timers } from "./timers.js"

export interface Timeline {
  readonly now: Micros
  /** Runs a task when its time has come, and never from inside this call. */
  at(time: Micros, task: () => void): Timer
  cancel(timer: Timer): void
  /** Runs a task among the fibers that are ready now. */
  soon(task: () => void): void
}

/**
 * For `TestClock` and the real clock. One fiber sleeps until the first deadline, because `TestClock` is slow to wake a
 * sleeper and does not keep equal deadlines in order. It sleeps whole milliseconds, which is all that they can count.
 */
class Sleeper implements Timeline {
  private readonly timers = new Timers()
  private alarm: { readonly at: Micros; readonly fiber: Fiber.Fiber<void> } | undefined

  constructor(
    private readonly clock: Clock.Clock,
    readonly soon: (task: () => void) => void,
    private readonly runtime: Fibers.Runtime<never>
  ) {}

  get now(): Micros {
    return Math.round(Time.wallMillis(this.clock) * millisecond)
  }

  at(time: Micros, task: () => void): Timer {
    const timer = this.timers.add(time, task)
    this.arm()
    return timer
  }

  cancel(timer: Timer): void {
    this.timers.remove(timer)
    this.arm()
  }

  private arm(): void {
    const at = this.timers.next?.at
    if (at === this.alarm?.at) return
    if (this.alarm !== undefined) Fibers.interruptSoon(this.alarm.fiber)
    this.alarm = undefined
    if (at === undefined) return
    const wait = at > this.now ? Effect.sleep(Math.ceil((at - this.now) / millisecond)) : settled
    this.alarm = { at, fiber: Fibers.runFork(this.runtime, Effect.interruptible(Effect.map(wait, this.ring))) }
  }

  private readonly ring = (): void => {
    this.alarm = undefined
    const timer = this.timers.next
    if (timer !== undefined && timer.at <= this.now) {
      this.timers.remove(timer)
      timer.run()
    }
    this.arm()
  }
}

/** The timeline of the clock in use. */
export const currentTimeline: Effect.Effect<Timeline> = Effect.clockWith((clock) => {
  const loop = loopOf(clock)
  return loop !== undefined ?
    Effect.succeed<Timeline>(loop) :
    Effect.withFiber<Timeline>((fiber) =>
      Effect.map(Fibers.runtime(), (runtime) => new Sleeper(clock, Fibers.queueOf(fiber), runtime))
    )
})
