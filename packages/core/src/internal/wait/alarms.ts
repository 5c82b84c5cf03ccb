/**
 * The time limits of all waits on one clock, behind one timer.
 *
 * Nearly every wait ends before its limit, and the next has a later one. So the timer is left as it is when an alarm is
 * called off: it rings early, finds nothing due, and is set for the first alarm that there is by then.
 */
import type * as Clock from "#effect/Clock"
import * as Fibers from "#effect/fibers"
import * as Time from "#effect/time"
import { Agenda, type Entry } from "./agenda.js"
import { CallingTimer, callLaterOf, SleepingTimer, SystemTimer, type Timer } from "./timers.js"

/**
 * It lets go of `ring` when it is over. V8 may put an alarm in its old generation, where it would keep all that its wait
 * had made until the next full collection.
 */
export class Alarm implements Entry {
  index = -1
  constructor(readonly at: number, readonly order: number, public ring: (() => void) | undefined) {}
}

/** Whole microseconds on the clock's steady scale, in which sums are exact. */
export const steadyMicros = (clock: Clock.Clock): number => Number(Time.steadyNanos(clock) / 1000n)

export const toMicros = (millis: number): number => Math.round(millis * 1000)

export class Alarms {
  private readonly agenda = new Agenda<Alarm>()
  private readonly timer: Timer
  /** When the timer rings, while it runs. */
  private ringsAt = 0
  private count = 0

  constructor(private readonly clock: Clock.Clock, fiber: Fibers.AnyFiber) {
    const callLater = callLaterOf(clock)
    this.timer = this.isOnSystemClock
      ? new SystemTimer(this.ring)
      : callLater !== undefined
      ? new CallingTimer(this.ring, callLater)
      : new SleepingTimer(this.ring, clock, Fibers.queueOf(fiber))
  }

  get isOnSystemClock(): boolean {
    return this.clock === Time.systemClock
  }

  /** In microseconds. */
  get now(): number {
    return steadyMicros(this.clock)
  }

  /** Calls `ring` at a time on the scale of `now`, and never earlier. If that has come, it may be from inside this call. */
  add(at: number, ring: () => void, fiber: Fibers.AnyFiber): Alarm {
    const alarm = new Alarm(at, this.count++, ring)
    if (this.agenda.first === undefined) this.timer.hold(true)
    this.agenda.add(alarm)
    if (at < this.ringsAt || !this.timer.running) this.setTimer(fiber)
    return alarm
  }

  /** Twice is fine, and so is one that has rung. */
  cancel(alarm: Alarm): void {
    alarm.ring = undefined
    if (this.agenda.remove(alarm) && this.agenda.first === undefined) this.timer.hold(false)
  }

  private setTimer(fiber?: Fibers.AnyFiber): void {
    const { first } = this.agenda
    if (first === undefined) return
    this.ringsAt = first.at
    this.timer.set(Math.max(0, first.at - this.now) / 1000, fiber)
  }

  private readonly ring = (slept: boolean): void => {
    const now = slept ? Math.max(this.now, this.ringsAt) : this.now
    for (let alarm = this.agenda.first; alarm !== undefined && alarm.at <= now; alarm = this.agenda.first) {
      const { ring } = alarm
      this.cancel(alarm)
      ring?.()
    }
    this.setTimer()
  }
}

let system: Alarms | undefined
/** By scheduler too: a simulation may hold back the fibers of one, and a sleeper among them must not hold up the others. */
const others = new WeakMap<object, WeakMap<Clock.Clock, Alarms>>()

/** The alarms on a fiber's clock. */
export const alarmsOf = (fiber: Fibers.AnyFiber): Alarms => {
  const clock = Time.clockOfFiber(fiber)
  if (clock === Time.systemClock) return system ??= new Alarms(clock, fiber)
  const scheduler = Fibers.schedulerOf(fiber)
  let byClock = others.get(scheduler)
  if (byClock === undefined) others.set(scheduler, byClock = new WeakMap())
  let alarms = byClock.get(clock)
  if (alarms === undefined) byClock.set(clock, alarms = new Alarms(clock, fiber))
  return alarms
}
