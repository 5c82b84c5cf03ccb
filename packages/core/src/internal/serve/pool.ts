/** The workers of a service: a fiber for each connection, and never more than there is room for. */
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import type * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import * as Metrics from "#effect/metrics"
import type { Connection } from "../../Connection.js"
import * as SocketMetrics from "../../SocketMetrics.js"
import type { Gate } from "../listen/acceptor.js"
import type { Lingerers } from "../network/linger.js"
import { coreOf } from "../views/connection.js"
import { Roster } from "../wait/roster.js"
import { Signal } from "../wait/signal.js"
import { Deadline, until } from "../wait/waiting.js"
import { Activity } from "./activity.js"

export interface PoolOptions<in C> {
  readonly workers: number
  readonly shed: boolean
  readonly active: boolean
  /** Starts the handler, in a fiber that is nobody's child. */
  readonly fork: (connection: C) => Fiber.Fiber<unknown, unknown>
}

export class Pool<C extends Connection> implements Gate {
  readonly changes = new Signal()
  readonly activity = new Activity()
  readonly counts = { started: 0, failed: 0, shed: 0, rejected: 0 }
  busy = 0
  /** Where its connections linger once they have closed. */
  lingerers: Lingerers | undefined = undefined

  private active: boolean
  private draining = false
  private advancing = false
  private readonly fibers = new Roster<Fiber.Fiber<unknown, unknown>>()
  /** Connections that came several at once, or while the pool filled. The next pull waits until they have workers. */
  private readonly waiting = new Set<C>()

  constructor(private readonly options: PoolOptions<C>) {
    this.active = options.active
    this.activity.set(this.isOpen)
  }

  private get isFull(): boolean {
    return this.busy >= this.options.workers
  }

  get isOpen(): boolean {
    return this.active && !this.draining && this.waiting.size === 0 && (this.options.shed || !this.isFull)
  }

  get whenOpen(): Effect.Effect<void> {
    return Effect.suspend(() => this.isOpen ? Effect.void : Effect.andThen(this.changes.wait(), this.whenOpen))
  }

  setActive(active: boolean): void {
    this.active = active
    this.advance()
  }

  /** Takes over a connection. */
  offer(connection: C): void {
    if (this.active && this.isFull && this.options.shed && !this.draining) {
      this.counts.shed++
      coreOf(connection).close()
    } else if (this.active && !this.isFull && this.waiting.size === 0) this.start(connection)
    else this.waiting.add(connection)
    this.activity.set(this.isOpen)
  }

  private start(connection: C): void {
    this.busy++
    this.counts.started++
    Metrics.modify(SocketMetrics.busyWorkers, 1)
    const fiber = this.options.fork(connection)
    const place = this.fibers.add(fiber)
    // By now its scope has closed and its children have ended.
    fiber.addObserver((exit) => {
      const wasFull = this.isFull
      this.fibers.remove(place)
      this.busy--
      if (exit._tag === "Failure" && !Cause.hasInterruptsOnly(exit.cause)) this.counts.failed++
      Metrics.modify(SocketMetrics.busyWorkers, -1)
      const core = coreOf(connection)
      core.close()
      this.lingerers = core.registry?.lingerers
      if (wasFull || this.draining) this.advance()
    })
  }

  /** Gives waiting connections to free workers. A handler that ends at once calls this from inside it. */
  private advance(): void {
    if (this.advancing) return
    this.advancing = true
    for (const connection of this.waiting) {
      if (this.isFull || !this.active) break
      this.waiting.delete(connection)
      this.start(connection)
    }
    this.advancing = false
    this.activity.set(this.isOpen)
    this.changes.notify()
  }

  /** Shuts the gate for good. What has been offered is still served, unless the service is stopped. */
  beginDrain(): void {
    this.draining = true
    this.activity.end()
    this.changes.notify()
  }

  /** Waits for the handlers, until the deadline. */
  finish(deadline: Deadline): Effect.Effect<void> {
    return Effect.suspend(() => {
      const change = this.changes.next()
      return this.busy === 0 ?
        Effect.void :
        deadline.remaining((left) =>
          left <= 0 ? Effect.void : Effect.andThen(until(change, left), this.finish(deadline))
        )
    })
  }

  /** Interrupts the handlers, closes whatever has none, and waits for both. */
  get abort(): Effect.Effect<void> {
    return Effect.suspend(() => {
      for (const connection of this.waiting) coreOf(connection).close()
      this.waiting.clear()
      for (const fiber of this.fibers.members) Fibers.interruptSoon(fiber)
      return this.finish(new Deadline(Infinity))
    })
  }
}
