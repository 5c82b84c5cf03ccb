/** Who waits on a socket, for what, and for how long. It alone tells the transport what to watch. */
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import { Failed, HungUp, Readable, type Watcher } from "../../Driver.js"
import { alarmsOf } from "../wait/alarms.js"
import { Roster } from "../wait/roster.js"
import { Deadline, noted, type Subscribe, until } from "../wait/waiting.js"
import type { Link } from "./link.js"

interface Waiter {
  readonly events: number
  readonly wake: () => void
}

export class Waits implements Watcher {
  private limit = Infinity
  /** Counts calls of `ready`, so that a wait can tell that one came before it had subscribed. */
  private epoch = 0
  private waiters: Roster<Waiter> | undefined = undefined
  private parked: (() => void) | undefined = undefined
  private watched = 0
  private hungry = false

  constructor(private readonly link: Link) {}

  /** The socket's time-out, in milliseconds. */
  get timeout(): number {
    return this.limit
  }

  setTimeout(millis: number): void {
    this.limit = millis
  }

  /** Somebody has waited for input, and none has been read since. They wait still, or have given up. */
  get starved(): boolean {
    return this.hungry
  }

  fed(): void {
    this.hungry = false
  }

  /** Waits for readiness that comes after `epoch`, for the close, or until the limit. */
  wait(operation: string, events: number, epoch: number, limit: number | Deadline = Infinity): Effect.Effect<void> {
    if (events === Readable && this.canPark) {
      const deadline = typeof limit === "number" ? new Deadline(limit) : limit
      return deadline.millis === Infinity ? this.park(Effect.void, epoch) : this.parkUntil(deadline, Effect.void, epoch)
    }
    return noted([this.link.handle], operation, until(this.subscribe(events, epoch), limit))
  }

  /**
   * The commonest wait, for input with no time-out, at half the price: it goes straight on to `next`, and has no clean-up
   * for an interruption. There is room for one. If that is left behind, it only keeps the socket watched.
   */
  park<A, E>(next: Effect.Effect<A, E>, epoch: number = this.expect(Readable)): Effect.Effect<A, E> {
    if (!this.canPark) return Effect.andThen(this.wait("read", Readable, epoch), next)
    return Fibers.park((resume) => {
      if (this.epoch !== epoch || this.link.closed || this.parked !== undefined) return resume(next)
      this.parked = () => resume(next)
      this.watch(this.watched | Readable)
    })
  }

  /**
   * `park` with a deadline. A clean-up for an interruption would double the cost of a round trip on Effect 3, so on the
   * system's clock an alarm too is left behind, until input comes or the socket closes. On another it could move time.
   */
  parkUntil<A, E>(
    deadline: Deadline,
    next: Effect.Effect<A, E>,
    epoch: number = this.expect(Readable)
  ): Effect.Effect<A, E> {
    if (!this.canPark) return Effect.andThen(this.wait("read", Readable, epoch, deadline), next)
    return Effect.withFiber((fiber) =>
      Fibers.park((resume) => {
        if (this.epoch !== epoch || this.link.closed || this.parked !== undefined) return resume(next)
        const alarms = alarmsOf(fiber)
        const wake = this.parked = (): void => {
          resume(next)
          alarms.cancel(alarm)
        }
        const leave = (): void => {
          if (this.parked !== wake) return
          this.parked = undefined
          this.watch(this.wanted())
        }
        this.watch(this.watched | Readable)
        const alarm = alarms.add(deadline.start(alarms), () => {
          leave()
          resume(next)
        }, fiber)
        return alarms.isOnSystemClock ? undefined : Effect.sync(() => {
          leave()
          alarms.cancel(alarm)
        })
      })
    )
  }

  private get canPark(): boolean {
    return this.parked === undefined && this.link.handle.noteWait === undefined
  }

  /** One call of `wake`, at readiness that comes after `epoch` or at the close. */
  subscribe(events: number, epoch: number = this.epoch): Subscribe {
    return (wake) => {
      if (this.epoch !== epoch || this.link.closed) {
        wake()
        return () => {}
      }
      const waiters = this.waiters ??= new Roster()
      const place = waiters.add({ events, wake })
      this.watch(this.watched | events)
      return () => {
        if (waiters.remove(place)) this.ready(0)
      }
    }
  }

  /**
   * Subscribing comes a few steps after the try that blocked, and readiness in between must not be missed. So the
   * interest starts with the try.
   */
  expect(events: number): number {
    if (events === Readable) this.hungry = true
    this.watch(this.watched | events)
    return this.epoch
  }

  /** With no events it wakes nobody, and only stops watching for what nobody waits for. */
  ready(events: number): void {
    this.epoch = (this.epoch + 1) | 0
    // Not every driver says so when its news is a hang-up, so whoever waits for one looks again at any.
    const woken = (events & (Failed | HungUp)) !== 0 ? -1 : events === 0 ? 0 : events | HungUp
    const parked = this.parked
    if (parked !== undefined && (woken & Readable) !== 0) {
      this.parked = undefined
      parked()
    }
    if (this.waiters !== undefined && this.waiters.size > 0) {
      for (const place of this.waiters.places) {
        const waiter = place.member
        if (waiter === undefined || !(this.link.closed || (waiter.events & woken) !== 0)) continue
        this.waiters.remove(place)
        waiter.wake()
      }
    }
    this.watch(this.wanted())
  }

  /** Lets go of the transport, before it is closed or covered by another. The next `ready` takes up the watch again. */
  unwatch(): void {
    this.watch(0)
  }

  private wanted(): number {
    let events = this.parked === undefined ? 0 : Readable
    if (this.waiters === undefined || this.waiters.size === 0) return events
    for (const waiter of this.waiters.members) events |= waiter.events
    return events
  }

  private watch(events: number): void {
    if (events === this.watched || this.link.closed) return
    this.watched = events
    this.link.transport.watch(events, this)
  }
}
