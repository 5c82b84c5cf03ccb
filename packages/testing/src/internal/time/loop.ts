/** A scheduler and a clock in one: it runs what is ready, and when nothing is, moves time to the next deadline. */
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import { Machine } from "#effect/simulation"
import type { Wait } from "../../VirtualClock.js"
import type { Timeline } from "./timeline.js"
import { type Micros, millisecond, type Timer, Timers } from "./timers.js"

/** After this many steps the real event loop gets a turn, so that a run without end can still be timed out. */
const stepsPerTurn = 20_000

/** A tick that is queued from a microtask runs once no microtask is left. It costs no system call. */
const afterMicrotasks = (task: () => void): void => void Promise.resolve().then(() => process.nextTick(task))

export class Loop extends Machine implements Timeline {
  now: Micros = 0
  /** For each simulated network on this clock, who waits on its sockets. */
  readonly witnesses: Array<() => ReadonlyArray<Wait>> = []

  private readonly timers = new Timers()
  private tasks: Array<() => void> = []
  private running = false
  stopped = false
  private holds = 0
  private steps = 0
  /** A fiber has run since promises last had their turn. */
  private promisesDue = false

  constructor(private readonly onDeadlock: () => void) {
    super()
  }

  millis(): number {
    return Math.floor(this.now / millisecond)
  }

  nanos(): bigint {
    return BigInt(this.now) * 1000n
  }

  sleep(duration: Duration.Duration): Effect.Effect<void> {
    // Less a hair, since a whole number of microseconds may not be one after a trip through milliseconds.
    const length = Math.max(0, Math.ceil(Duration.toMillis(duration) * millisecond - 1e-4))
    return Fibers.park((resume) => {
      if (length === Infinity) return undefined
      const timer = this.at(this.now + length, () => resume(Effect.void))
      return Effect.sync(() => this.cancel(timer))
    })
  }

  soon(task: () => void): void {
    this.tasks.push(task)
    this.wake()
  }

  at(time: Micros, task: () => void): Timer {
    this.wake()
    return this.timers.add(time, task)
  }

  cancel(timer: Timer): void {
    this.timers.remove(timer)
  }

  /** Keeps time still until the result is called, once. */
  hold(): () => void {
    this.holds++
    return () => {
      this.holds--
      this.wake()
    }
  }

  /** Keeps time still for good. Fibers that outlive the run can still be interrupted. */
  stop(): void {
    this.stopped = true
  }

  private wake(): void {
    if (this.running) return
    this.running = true
    afterMicrotasks(this.turn)
  }

  private readonly turn = (): void => {
    while (this.steps++ < stepsPerTurn) {
      const timer = this.timers.next
      if (this.tasks.length > 0) this.runTasks()
      else if (timer !== undefined && timer.at <= this.now) {
        this.timers.remove(timer)
        timer.run()
      } else if (this.stopped || this.holds > 0) return void (this.running = false)
      else if (this.promisesDue) {
        this.promisesDue = false
        return afterMicrotasks(this.turn)
      } else if (timer === undefined) return void setImmediate(this.lastLook)
      else this.now = timer.at
    }
    this.steps = 0
    setImmediate(this.turn)
  }

  private runTasks(): void {
    const { tasks } = this
    this.tasks = []
    this.promisesDue = true
    for (const task of tasks) task()
  }

  private readonly lastLook = (): void => {
    if (this.tasks.length === 0 && this.timers.next === undefined && this.holds === 0) this.onDeadlock()
    this.turn()
  }
}
