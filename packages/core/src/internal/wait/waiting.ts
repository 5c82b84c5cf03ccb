/** Suspending a fiber until a callback or a deadline. */
import * as Clock from "#effect/Clock"
import * as Effect from "#effect/Effect"
import type * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import * as Time from "#effect/time"
import type { Handle } from "../../Driver.js"

/** Arranges for `wake` to be called, and gives the way to call that off. */
export type Subscribe = (wake: () => void) => () => void

/**
 * Waits until it is woken or `millis` have passed. It says nothing of which: the caller looks again, so a wait that is
 * interrupted or timed out has consumed nothing.
 *
 * `subscribe` runs a few steps after the caller last looked, and the fiber may have yielded in between. It must wake at
 * once if what is awaited has happened by then.
 */
export const until = (subscribe: Subscribe, millis: number = Infinity): Effect.Effect<void> => {
  if (millis === Infinity) {
    return Fibers.park((resume) => {
      const cancel = subscribe(() => resume(Effect.void))
      return Effect.sync(cancel)
    })
  }
  return Effect.suspend(() => {
    let rang = false
    let ring = (): void => {
      rang = true
    }
    const alarm = Effect.interruptible(Effect.map(Effect.sleep(millis), () => ring()))
    const wait = until((wake) => {
      const cancel = subscribe(wake)
      ring = () => {
        cancel()
        wake()
      }
      if (rang) ring()
      return cancel
    })
    return Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(
        Effect.forkDetach(alarm),
        (timer: Fiber.Fiber<void>) => Effect.ensuring(restore(wait), Effect.sync(() => Fibers.interruptSoon(timer)))
      )
    )
  })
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
  private at: number | undefined

  constructor(readonly millis: number) {}

  /** Calls `next` with the milliseconds that are left. */
  remaining<A, E, R>(next: (millis: number) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    if (this.millis === Infinity || this.millis === 0) return next(this.millis)
    return Clock.clockWith((clock) => {
      const now = steadyMillis(clock)
      return next((this.at ??= now + this.millis) - now)
    })
  }
}
