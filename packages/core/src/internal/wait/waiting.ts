/** Suspending a fiber until a callback or a deadline. */
import * as Clock from "#effect/Clock"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Time from "#effect/time"
import type { Handle } from "../../Driver.js"
import { type Alarm, alarmsOf, steadyMicros, toMicros } from "./alarms.js"

/** Arranges for `wake` to be called, and gives the way to call that off. */
export type Subscribe = (wake: () => void) => () => void

/**
 * Waits until it is woken or the limit, in milliseconds or as a deadline, has run out. It says nothing of which: the caller looks again, so a wait that is
 * interrupted or timed out has consumed nothing.
 *
 * `subscribe` runs a few steps after the caller last looked, and the fiber may have yielded in between. It must wake at
 * once if what is awaited has happened by then.
 */
export const until = (subscribe: Subscribe, limit: number | Deadline = Infinity): Effect.Effect<void> => {
  if ((typeof limit === "number" ? limit : limit.millis) === Infinity) {
    return Fibers.park((resume) => {
      const cancel = subscribe(() => resume(Effect.void))
      return Effect.sync(cancel)
    })
  }
  return Effect.withFiber((fiber) =>
    Fibers.park((resume) => {
      const alarms = alarmsOf(fiber)
      const at = (typeof limit === "number" ? new Deadline(limit) : limit).start(alarms)
      let woken = false
      let alarm: Alarm | undefined = undefined
      const wake = (): void => {
        woken = true
        resume(Effect.void)
        if (alarm !== undefined) alarms.cancel(alarm)
      }
      const cancel = subscribe(wake)
      if (woken) return undefined
      alarm = alarms.add(at, () => {
        cancel()
        wake()
      }, fiber)
      return Effect.sync(() => {
        cancel()
        alarms.cancel(alarm)
      })
    })
  )
}

/** Tells the drivers that explain deadlocks which fiber is in `wait`, and why. */
export const noted = <A>(
  handles: ReadonlyArray<Handle>,
  operation: string,
  wait: Effect.Effect<A>
): Effect.Effect<A> =>
  handles[0]?.noteWait === undefined ? wait : Effect.acquireUseRelease(
    Effect.map(Effect.fiberId, (id) => handles.map((handle) => handle.noteWait?.(id, operation))),
    () => wait,
    (ends) => Effect.sync(() => ends.forEach((end) => end?.()))
  )

/** Milliseconds on the clock's steady scale, which a change of the system's date does not move. */
export const steadyMillis = (clock: Clock.Clock): number => Number(Time.steadyNanos(clock) / 1_000_000n)

/** A time limit that starts when it is first consulted, so an operation that never waits never reads the clock. */
export class Deadline {
  /** In microseconds. */
  private at: number | undefined = undefined

  constructor(readonly millis: number) {}

  /** Gives the time at which it runs out. */
  start(clock: { readonly now: number }): number {
    return this.at ??= clock.now + toMicros(this.millis)
  }

  /** Calls `next` with the milliseconds that are left. */
  remaining<A, E, R>(next: (millis: number) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    if (this.millis === Infinity || this.millis === 0) return next(this.millis)
    return Clock.clockWith((clock) => {
      const now = steadyMicros(clock)
      return next((this.start({ now }) - now) / 1000)
    })
  }
}
