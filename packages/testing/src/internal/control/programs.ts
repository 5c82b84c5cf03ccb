/** Programs that live and die with their host. */
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import type * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import * as Latch from "#effect/Latch"
import type { Host } from "../net/host.js"
import type { Loop } from "../time/loop.js"
import { InLife, Life, OnHost } from "../time/place.js"

/** Waits until a fiber has ended, or until a power cut means that it never will. */
const gone = (host: Host, life: Life, fiber: Fiber.Fiber<unknown, unknown>): Effect.Effect<void> =>
  Effect.suspend(() => {
    if (life.dead || Fibers.poll(fiber) !== undefined) return Effect.void
    let look = (): void => {}
    return Fibers.park<void>((resume) => {
      look = () => void (life.dead && resume(Effect.void))
      host.observers.add(look)
      look()
      return Effect.sync(Fibers.onEnd(fiber, () => resume(Effect.void)))
    }).pipe(Effect.ensuring(Effect.sync(() => host.observers.delete(look))))
  })

/**
 * Runs `program` whenever the host is up, and gives the result of the first run that ends by itself. A crash interrupts
 * it before its sockets can report anything, and the next run starts only when its finalizers are done. After a power
 * cut its fiber never ends, and so it is nobody's child.
 */
export const supervise = <A, E, R>(
  host: Host,
  loop: Loop | undefined,
  program: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  Effect.suspend(() => {
    const power = Latch.makeUnsafe(host.up)
    let current: Fiber.Fiber<unknown, unknown> | undefined
    let crashed = false
    const observer = (): void => {
      if (host.up) return void Latch.openUnsafe(power)
      Latch.closeUnsafe(power)
      crashed = true
      if (current !== undefined) Fibers.interruptSoon(current)
    }
    const report = (cause: Cause.Cause<E>): Effect.Effect<void> =>
      Cause.hasInterruptsOnly(cause) ? Effect.void : Effect.logWarning(`The program on ${host.name} failed`, cause)
    const live = (life: Life): Effect.Effect<A, E, R> =>
      Effect.withFiber<A, E, R>((fiber) => {
        current = fiber
        crashed = !host.up
        return crashed ? Effect.interrupt : program.pipe(
          Effect.provideService(OnHost, host.processor),
          Effect.provideService(InLife, life)
        )
      })
    const stop = (life: Life, fiber: Fiber.Fiber<A, E>): Effect.Effect<void> => {
      if (!life.dead && Fibers.poll(fiber) === undefined) {
        life.ending = true
        loop?.retryHeld()
        Fibers.interruptSoon(fiber)
      }
      return Effect.map(gone(host, life, fiber), () => {
        const exit = Fibers.poll(fiber)
        if (exit?._tag === "Failure") loop?.onlooker?.programFailed(host.name, exit.cause)
      })
    }
    const run: Effect.Effect<A, E, R> = Effect.flatMap(power.await, () => {
      const life = new Life(host.processor)
      return Effect.acquireUseRelease(
        Effect.forkDetach(Effect.interruptible(live(life))),
        (fiber) => Effect.map(gone(host, life, fiber), () => Fibers.poll(fiber)),
        (fiber) => stop(life, fiber)
      ).pipe(
        Effect.flatMap((exit) =>
          exit === undefined || exit._tag === "Failure" && crashed && Cause.hasInterrupts(exit.cause)
            ? run
            : Effect.tapCause(exit, report)
        )
      )
    })
    host.observers.add(observer)
    host.programs++
    if (loop !== undefined) loop.hasPrograms = true
    loop?.onlooker?.programStarted(host.name)
    return Effect.ensuring(
      run,
      Effect.sync(() => {
        host.observers.delete(observer)
        host.programs--
      })
    )
  })
