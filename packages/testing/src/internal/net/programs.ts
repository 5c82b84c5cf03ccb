/** Programs that live and die with their host. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Host } from "./host.js"

/**
 * Runs `program` whenever the host is up, and gives the result of the first run that ends by itself. A crash interrupts
 * it before its sockets can report anything, and the next run starts only when its finalizers are done.
 */
export const supervise = <A, E, R>(host: Host, program: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.suspend(() => {
    const power = Effect.unsafeMakeLatch(host.up)
    let current: Fiber.RuntimeFiber<A, E> | undefined
    let crashed = false
    const observer = (): void => {
      if (host.up) return power.unsafeOpen()
      power.unsafeClose()
      crashed = true
      current?.unsafeInterruptAsFork(current.id())
    }
    const report = (cause: Cause.Cause<E>): Effect.Effect<void> =>
      Cause.isInterruptedOnly(cause) ? Effect.void : Effect.logWarning(`The program on ${host.name} failed`, cause)
    const run: Effect.Effect<A, E, R> = power.await.pipe(
      Effect.zipRight(Effect.fork(Effect.withFiberRuntime<A, E, R>((fiber) => {
        current = fiber
        crashed = !host.up
        return crashed ? Effect.interrupt : program
      }))),
      Effect.flatMap(Fiber.await),
      Effect.flatMap((exit) =>
        exit._tag === "Failure" && crashed && Cause.isInterrupted(exit.cause) ? run : Effect.tapErrorCause(exit, report)
      )
    )
    host.observers.add(observer)
    return Effect.ensuring(run, Effect.sync(() => host.observers.delete(observer)))
  })
