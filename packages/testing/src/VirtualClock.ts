/** Virtual time that moves by itself: whenever every fiber waits, the clock jumps to the next deadline. */
import * as Data from "#effect/Data"
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import type * as Exit from "#effect/Exit"
import * as Fibers from "#effect/fibers"
import { runOn, withRealClock } from "#effect/simulation"
import { Loop } from "./internal/time/loop.js"

/** A fiber that waits on a simulated socket. */
export interface Wait {
  /** The fiber as logs name it, such as `#12`. */
  readonly fiber: string
  readonly host: string
  /** Such as `read`, `write` or `accept`. */
  readonly operation: string
  /** The socket in words, such as `tcp 10.0.0.1:32768->10.0.0.2:80`. */
  readonly socket: string
}

/** Every fiber waits and no timer is left, so nothing can ever happen again. */
export class Deadlock extends Data.TaggedError("Deadlock")<{
  /** The virtual time, in milliseconds. */
  readonly time: number
  readonly waits: ReadonlyArray<Wait>
  readonly message: string
}> {}

const listedWaits = 50

const deadlockOf = (loop: Loop): Deadlock => {
  const time = loop.millis()
  const waits = loop.witnesses.flatMap((witness) => witness())
  const message = [
    `deadlock at ${Duration.format(Duration.millis(time))} of virtual time: every fiber waits and no timer is left`,
    ...waits.slice(0, listedWaits).map((w) => `  ${w.host}: fiber ${w.fiber} waits in ${w.operation} on ${w.socket}`),
    ...waits.length > listedWaits ? [`  and ${waits.length - listedWaits} more`] : [],
    "  Any other fiber waits on a fiber, a Deferred or the like, or on real I/O, which needs VirtualClock.live."
  ].join("\n")
  return new Deadlock({ time, waits, message })
}

/** Options of `run`. */
export interface Options {
  /** The seed of `Random`: 0 by default. */
  readonly seed?: number | undefined
}

/**
 * Runs an effect in virtual time, which starts at 0, with a seeded `Random` and a fixed order of fibers.
 *
 * On a deadlock it interrupts the effect, lets its finalizers run, and fails with `Deadlock`. Interrupting it
 * interrupts the effect. Time stops when the effect ends, so close its scopes inside.
 */
export const run = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  options: Options = {}
): Effect.Effect<A, E | Deadlock, R> =>
  Effect.flatMap(Fibers.runtime<R>(), (runtime) =>
    Fibers.park<A, E | Deadlock>((resume) => {
      let deadlock: Deadlock | undefined
      let finish: (exit: Effect.Effect<A, E | Deadlock>) => void = resume
      const end = (exit: Exit.Exit<A, E> | undefined): void => {
        loop.stop()
        finish(deadlock === undefined && exit !== undefined ? exit : Effect.fail(deadlock ?? deadlockOf(loop)))
      }
      const loop: Loop = new Loop(() => {
        // The second time, it is a finalizer that is stuck, and nothing can free it.
        if (deadlock !== undefined) return end(undefined)
        deadlock = deadlockOf(loop)
        Fibers.interruptSoon(fiber)
      })
      const fiber = runOn(loop, runtime, options.seed ?? 0, effect)
      fiber.addObserver(end)
      return Fibers.park<void>((interrupted) => {
        finish = () => interrupted(Effect.void)
        if (loop.stopped) interrupted(Effect.void)
        else Fibers.interruptSoon(fiber)
      })
    }))

/**
 * Runs an effect that waits on the real world, such as a file or a promise on a timer. It gets the real clock, and
 * virtual time stands still until it ends. Outside `run` this changes nothing.
 */
export const live = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.clockWith((clock) =>
    clock instanceof Loop
      ? Effect.acquireUseRelease(
        Effect.sync(() => clock.hold()),
        () => withRealClock(effect),
        (release) => Effect.sync(release)
      )
      : effect
  )
