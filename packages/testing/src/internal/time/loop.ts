/** A scheduler and a clock in one: it runs what is ready, and when nothing is, moves time to the next deadline. */
import type * as Cause from "#effect/Cause"
import type * as Context from "#effect/Context"
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import { Machine, runAbandonable } from "#effect/simulation"
import { AsyncLocalStorage, AsyncResource } from "node:async_hooks"
import type { Dice } from "../dice.js"
import { Fifo } from "../fifo.js"
import type { Wait } from "../types/deadlock.js"
import { isDead, isPaused, nowhere, type Place, placeOf, type Processor, samePlace } from "./place.js"
import { afterMicrotasks, nextTurn, whenQuiet } from "./quiet.js"
import { Ready } from "./ready.js"
import type { Timeline } from "./timeline.js"
import { type Micros, millisecond, type Timer, Timers } from "./timers.js"

/** After this many steps the real event loop gets a turn, so that a run without end can still be timed out. */
const stepsPerTurn = 20_000

/** Under this key a clock gives core a timer for its time-outs that takes no fiber. */
export const callLater: unique symbol = Symbol.for("effect-sockets/callLater")

/** A place in a run that has virtual globals. */
export interface Site extends Place {
  readonly loop: Loop
}

/** Carries a site from a fiber to the promises and callbacks that it starts. */
export const sites: AsyncLocalStorage<Site> = new AsyncLocalStorage()

export type Impasse = "deadlock" | "time limit" | "step limit"

/** Whoever waits for the run. */
export interface Owner {
  /** The run cannot go on as it is. */
  stuck(why: Impasse): void
  /** Something went wrong where no fiber would hear of it. */
  broken(cause: Cause.Cause<never>, where: string): void
}

/** The explorer, which is told what goes on. */
export interface Onlooker {
  /** A fiber takes steps. This may be said of it many times. */
  running(fiber: Fibers.AnyFiber): void
  /** Code on a host has set a timer. */
  sleeping(length: Micros): void
  programStarted(host: string): void
  programFailed(host: string, cause: Cause.Cause<unknown>): void
}

export class Loop extends Machine implements Timeline {
  now: Micros = 0
  readonly ready: Ready = new Ready()
  /** For each simulated network on this clock, who waits on its sockets. */
  readonly witnesses: Array<() => ReadonlyArray<Wait>> = []
  /** Time moves only while there is one. Fibers that outlive the run can still be interrupted. */
  owner: Owner | undefined = undefined
  onlooker: Onlooker | undefined = undefined
  timeLimit: Micros = Infinity
  /** Of steps at one instant. */
  stepLimit: number = Infinity
  /** With virtual globals: while they are in force, the number of the first fiber that is part of the run. */
  firstFiber: number | undefined = undefined
  readonly paused: Set<Processor> = new Set()
  /** Some host has been paused or has lost power. */
  troubled = false
  /** A program has been started, which a power cut may leave behind. */
  hasPrograms = false

  private readonly timers = new Timers()
  /** Those of virtual globals. Each runs when all that the one before it began is done, as on Node. */
  private readonly callbacks = new Fifo<() => void>()
  /** For all that a pause keeps from running, the way to try again. */
  private readonly held: Array<() => void> = []
  /** What keeps time still, each with the fiber that is to release it, if one is. */
  private readonly holds = new Set<{ readonly fiber: Fibers.AnyFiber | undefined }>()
  /** The loop runs in the asynchronous context in which it was made, whoever wakes it. */
  private readonly home = new AsyncResource("VirtualClock")
  private running = false
  private halted = false
  private steps = 0
  private stepsAtInstant = 0
  /** Nothing has run since the process was last quiet. */
  private settled = false
  private inTask = false
  private fiber: Fibers.AnyFiber | undefined = undefined
  private context: Context.Context<never> | undefined = undefined
  private place: Place = nowhere

  /** `random` stands for `Math.random`, if the globals are virtual. */
  constructor(readonly globals?: { readonly random: Dice }) {
    super()
  }

  millis(): number {
    return Math.floor(this.now / millisecond)
  }

  nanos(): bigint {
    return BigInt(this.now) * 1000n
  }

  skew(): number {
    return 0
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

  [callLater](millis: number, task: () => void): () => void {
    const timer = this.at(this.now + Math.round(millis * millisecond), task)
    return () => this.cancel(timer)
  }

  soon(run: () => void, context?: Context.Context<never>): void {
    this.ready.add({ run, context })
    this.wake()
  }

  /** Runs a task before the next step of any fiber. */
  first(run: () => void): void {
    this.ready.addUrgent(run)
    this.wake()
  }

  at(time: Micros, task: () => void): Timer {
    this.wake()
    return this.timers.add(time, task)
  }

  cancel(timer: Timer): void {
    this.timers.remove(timer)
  }

  /** Runs a callback of somebody else's at this instant, or when its host goes on. */
  callBack(place: Place, callback: () => void): void {
    this.callbacks.push(() => {
      if (isDead(place)) return
      if (isPaused(place)) this.held.push(() => this.callBack(place, callback))
      else callback()
    })
    this.wake()
  }

  /**
   * Keeps time still until the result is called. If it is `fiber` that will call it, the hold counts only while that
   * can run: not during a pause, and never after a power cut.
   */
  hold(fiber?: Fibers.AnyFiber): () => void {
    const hold = { fiber }
    this.holds.add(hold)
    return () => {
      this.holds.delete(hold)
      this.wake()
    }
  }

  setPaused(processor: Processor, paused: boolean): void {
    processor.paused = paused
    this.troubled = true
    if (paused) this.paused.add(processor)
    else if (this.paused.delete(processor)) this.retryHeld()
  }

  retryHeld(): void {
    for (const retry of this.held.splice(0)) retry()
  }

  /** Nothing runs from now on. */
  halt(): void {
    this.halted = true
  }

  mustYield(fiber: Fibers.AnyFiber): boolean {
    if (!this.troubled && this.globals === undefined && this.onlooker === undefined) return false
    const context = Fibers.contextOf(fiber)
    if (fiber !== this.fiber) this.onlooker?.running(fiber)
    if (context !== this.context) {
      this.context = context
      this.place = placeOf(context)
      // A fiber that has only just been started runs in the asynchronous context of its starter, which must stay.
      if (fiber === this.fiber) this.enter(this.place)
    }
    this.fiber = fiber
    // Outside a task, the fiber runs in a callback's stack. Adapters count on it not to yield in its first few steps.
    return isDead(this.place) || isPaused(this.place) || this.inTask && this.ready.preempts(fiber)
  }

  private enter(place: Place): void {
    if (this.firstFiber === undefined) return
    const site = sites.getStore()
    if (site?.loop !== this || !samePlace(site, place)) sites.enterWith({ ...place, loop: this })
  }

  private wake(): void {
    if (this.running) return
    this.running = true
    this.settled = false
    afterMicrotasks(this.resume)
  }

  private readonly resume = (): void => this.home.runInAsyncScope(this.turn)

  private readonly quiet = (): void => {
    if (this.running) return
    this.running = this.settled = true
    this.resume()
  }

  private readonly turn = (): void => {
    while (!this.halted) {
      if (this.steps++ === stepsPerTurn) {
        this.steps = 0
        return nextTurn(this.resume)
      }
      if (this.stepsAtInstant++ - this.ready.preemptions > this.stepLimit) {
        this.stepsAtInstant = this.ready.preemptions = 0
        this.owner?.stuck("step limit")
      }
      if (this.runTask() || this.ring()) continue
      if (this.owner === undefined || this.standsStill()) return void (this.running = false)
      if (!this.settled) {
        this.running = false
        this.steps = 0
        return whenQuiet(this.quiet)
      }
      const callback = this.callbacks.shift()
      if (callback === undefined) this.advance(this.owner)
      else {
        this.settled = false
        callback()
      }
    }
  }

  private standsStill(): boolean {
    for (const hold of this.holds) {
      const place = hold.fiber === undefined ? nowhere : placeOf(Fibers.contextOf(hold.fiber))
      if (isDead(place)) this.holds.delete(hold)
      else if (!isPaused(place)) return true
    }
    return false
  }

  private runTask(): boolean {
    const task = this.ready.take()
    if (task === undefined) return false
    const { context, run } = task
    const place = context === undefined ? nowhere : context === this.context ? this.place : placeOf(context)
    if (isDead(place)) return true
    if (isPaused(place)) this.held.push(() => this.soon(run, context))
    else {
      this.enter(place)
      this.settled = false
      this.inTask = true
      if (!this.hasPrograms || this.globals !== undefined) run()
      else runAbandonable(run)
      this.inTask = false
    }
    return true
  }

  /** Runs the first timer, if its time has come. */
  private ring(): boolean {
    const timer = this.timers.next
    if (timer === undefined || timer.at > this.now) return false
    this.timers.remove(timer)
    timer.run()
    return true
  }

  private advance(owner: Owner): void {
    const timer = this.timers.next
    if (timer === undefined) return owner.stuck("deadlock")
    if (timer.at > this.timeLimit) {
      this.now = Math.max(this.now, this.timeLimit)
      return owner.stuck("time limit")
    }
    this.now = timer.at
    this.stepsAtInstant = this.ready.preemptions = 0
    // Fibers that are due at one instant can race only if all are ready at once.
    if (this.ready.disturbed) { while (this.ring()); }
  }
}
