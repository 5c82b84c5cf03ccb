/** Programs that live and die with their host. */
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import * as Latch from "#effect/Latch"
import type { Host } from "../net/host.js"

/**
 * Runs `program` whenever the host is up, and gives the result of the first run that ends by itself. A crash interrupts
 * it before its sockets can report anything, and the next run starts only when its finalizers are done.
 */
export const supervise = <A, E, R>(host: Host, program: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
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
    const run: Effect.Effect<A, E, R> = power.await.pipe(
      Effect.andThen(Effect.forkChild(Effect.withFiber<A, E, R>((fiber) => {
        current = fiber
        crashed = !host.up
        return crashed ? Effect.interrupt : program
      }))),
      Effect.flatMap(Fiber.await),
      Effect.flatMap((exit) =>
        exit._tag === "Failure" && crashed && Cause.hasInterrupts(exit.cause) ? run : Effect.tapCause(exit, report)
      )
    )
    host.observers.add(observer)
    return Effect.ensuring(run, Effect.sync(() => host.observers.delete(observer)))
  })
