/**
 * Closing without losing output.
 *
 * A kernel answers `close` with a reset if input is unread or still arriving, and a reset destroys output that the peer
 * has not read yet (RFC 9112 section 9.6). So a connection first sends FIN, then discards input until the peer closes
 * too. That takes no fiber per socket: one sweeper watches all deadlines.
 */
import type * as Clock from "#effect/Clock"
import * as Effect from "#effect/Effect"
import * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import * as Time from "#effect/time"
import { type Handle, Readable, type Transport, type Watcher, Writable } from "../../Driver.js"
import { type Place, Roster } from "../wait/roster.js"
import { type Deadline, steadyMillis } from "../wait/waiting.js"

/** How long a connection lingers, unless its `linger` option says otherwise. */
export const defaultLingerMillis = 30_000
const maxDiscardedBytes = 16 * 1024 * 1024
/** Past this many, the oldest is closed. */
const maxLingerers = 1024
const sweepMillis = 1000
/** No event tells of an acknowledgement. */
const lookMillis = 10

const discarded = new Uint8Array(64 * 1024)

class Lingerer implements Watcher {
  private budget = maxDiscardedBytes
  private inputEnded = false
  private readonly place: Place<Lingerer>

  constructor(
    private readonly all: Roster<Lingerer>,
    private readonly handle: Handle,
    private readonly transport: Transport,
    readonly deadline: number
  ) {
    this.place = all.add(this)
  }

  /** Its peer has yet to take some output, as far as the driver can tell. */
  get isSending(): boolean {
    return this.transport.flush?.() === "EAGAIN" || Number(this.handle.unacknowledged?.()) > 0
  }

  ready(): void {
    if (this.place.member === undefined) return
    this.discard()
    const flushing = this.transport.flush?.() === "EAGAIN"
    if (this.budget <= 0 || (this.inputEnded && !flushing)) return this.close()
    this.transport.watch((this.inputEnded ? 0 : Readable) | (flushing ? Writable : 0), this)
  }

  /** Gives up waiting. What has arrived is still discarded, so that the close is no reset. */
  expire(): void {
    if (this.place.member === undefined) return
    this.discard()
    this.close()
  }

  private discard(): void {
    while (!this.inputEnded && this.budget > 0) {
      const count = this.transport.receive(discarded)
      if (count === "EAGAIN") return
      if (typeof count === "string" || count === 0) this.inputEnded = true
      else this.budget -= count
    }
  }

  private close(): void {
    if (this.all.remove(this.place)) this.transport.close("close")
  }
}

/** The lingering connections of one Layer. */
export class Lingerers {
  private readonly all = new Roster<Lingerer>()
  private sweeper: Fiber.Fiber<void> | undefined
  private clock: Clock.Clock | undefined

  constructor(private readonly runtime: Fibers.Runtime<never>) {}

  /** Takes over a transport whose output has been shut down. */
  add(handle: Handle, transport: Transport, millis: number): void {
    this.clock ??= Time.clockOf(this.runtime)
    if (this.all.size >= maxLingerers) this.all.oldest?.expire()
    new Lingerer(this.all, handle, transport, steadyMillis(this.clock) + millis).ready()
    if (this.all.size > 0) this.sweeper ??= Fibers.runFork(this.runtime, Effect.interruptible(this.sweep))
  }

  /** Waits until their output has arrived, or the deadline. Ending one sooner could lose that to a reset. */
  delivered(deadline: Deadline): Effect.Effect<void> {
    return Effect.suspend(() =>
      this.all.members.some(({ isSending }) => isSending)
        ? deadline.remaining((left) =>
          left <= 0 ? Effect.void : Effect.andThen(Effect.sleep(Math.min(left, lookMillis)), this.delivered(deadline))
        )
        : Effect.void
    )
  }

  private readonly sweep: Effect.Effect<void> = Effect.sleep(sweepMillis).pipe(
    Effect.andThen(Time.clock),
    Effect.flatMap((clock) => {
      const now = steadyMillis(clock)
      for (const lingerer of this.all.members) if (lingerer.deadline <= now) lingerer.expire()
      if (this.all.size > 0) return this.sweep
      this.sweeper = undefined
      return Effect.void
    })
  )

  readonly release: Effect.Effect<void> = Effect.suspend(() => {
    for (const lingerer of this.all.members) lingerer.expire()
    return this.sweeper === undefined ? Effect.void : Effect.asVoid(Fiber.interrupt(this.sweeper))
  })
}
