import * as Effect from "#effect/Effect"
import { until } from "./waiting.js"

interface Ticket {
  called: boolean
  wake: (() => void) | undefined
}

/** A semaphore that serves strictly in order: a turn goes straight to the longest waiter, and nobody can come between. */
export class Turns {
  private readonly waiting = new Set<Ticket>()
  private ended = false

  constructor(private free: number) {}

  get closed(): boolean {
    return this.ended
  }

  /** Runs `effect` in a turn. The caller is uninterruptible, and `restore` lets the wait be interrupted. */
  during<A, E, R>(
    effect: Effect.Effect<A, E, R>,
    restore: (wait: Effect.Effect<void>) => Effect.Effect<void>
  ): Effect.Effect<A, E, R> {
    return Effect.suspend(() => {
      const ticket: Ticket = { called: this.free > 0, wake: undefined }
      const leave = Effect.sync(() => ticket.called ? this.pass() : void this.waiting.delete(ticket))
      if (ticket.called) {
        this.free--
        return Effect.ensuring(effect, leave)
      }
      this.waiting.add(ticket)
      const called = until((wake) => {
        if (ticket.called) wake()
        else ticket.wake = wake
        return () => ticket.wake = undefined
      })
      return Effect.ensuring(Effect.flatMap(restore(called), () => effect), leave)
    })
  }

  /** From now on nobody waits. */
  close(): void {
    this.ended = true
    this.free = Infinity
    while (this.waiting.size > 0) this.pass()
  }

  private pass(): void {
    const [next] = this.waiting
    if (next === undefined) this.free++
    else {
      this.waiting.delete(next)
      next.called = true
      next.wake?.()
    }
  }
}
