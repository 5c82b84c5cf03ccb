/** Virtual time that moves by itself: whenever every fiber waits, the clock jumps to the next deadline. */
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Option from "#effect/Option"
import * as Scope from "#effect/Scope"
import { withRealClock } from "#effect/simulation"
import { drive, makeLoop } from "./internal/control/drive.js"
import { loopOf } from "./internal/time/host-clock.js"
import { InRealTime } from "./internal/time/place.js"
import type { Deadlock } from "./internal/types/deadlock.js"

export * from "./internal/types/deadlock.js"

/** Options of `run`. */
export interface Options {
  /** The seed of `Random`, and with `globals` of `Math.random`: 0 by default. */
  readonly seed?: number | undefined
  /**
   * Make timers, `Date`, `performance.now`, `process.hrtime` and `Math.random` virtual for all code inside the run, so
   * that libraries which know nothing of Effect run in virtual time. Code outside keeps the real ones. Off by default.
   */
  readonly globals?: boolean | undefined
}

/**
 * Runs an effect in virtual time, which starts at 0, with a seeded `Random` and a fixed order of fibers.
 *
 * On a deadlock it interrupts the effect, lets its finalizers run, and fails with `Deadlock`. Interrupting it
 * interrupts the effect. Time stops when the effect ends. If the effect has used a scope from outside, time moves again
 * while that closes, and a deadlock there is a defect.
 */
export const run = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  options: Options = {}
): Effect.Effect<A, E | Deadlock, R> =>
  Effect.gen(function*() {
    const { globals = false, seed = 0 } = options
    const runtime = yield* Fibers.runtime<R>()
    const loop = makeLoop(seed, globals)
    const outer = Context.getOption(yield* Effect.context<never>(), Scope.Scope)
    if (Option.isNone(outer)) return yield* drive(loop, runtime, seed, effect)
    const inner = yield* Scope.make()
    yield* Scope.addFinalizerExit(outer.value, (exit) => {
      const close = Scope.close(inner, exit)
      return loop.owner === undefined
        ? Effect.orDie(drive(loop, runtime, seed, Effect.uninterruptible(close)))
        : close
    })
    return yield* drive(loop, Fibers.withServices(runtime, Context.make(Scope.Scope, inner)), seed, effect)
  })

/**
 * Runs an effect that waits on the real world, such as a file or a promise on a timer. It gets the real clock and the
 * real globals, and virtual time stands still until it ends, except while its host is paused or once its program has
 * lost power. Outside `run` this changes nothing.
 */
export const live = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.clockWith((clock) => {
    const loop = loopOf(clock)
    return loop === undefined ? effect : Effect.acquireUseRelease(
      Effect.withFiber<() => void>((fiber) => Effect.succeed(loop.hold(fiber))),
      () => withRealClock(Effect.provideService(effect, InRealTime, true)),
      (release) => Effect.sync(release)
    )
  })
