/**
 * One program on many cores, as processes or threads that are kept running and drained together.
 *
 * Each worker opens its own listener with `reusePort`, and the kernel shares clients among them. It runs under this
 * module's `runMain`, and yields `ready` once it listens.
 */
import * as Cause from "#effect/Cause"
import * as Context from "#effect/Context"
import * as Data from "#effect/Data"
import * as Deferred from "#effect/Deferred"
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import * as Option from "#effect/Option"
import { makeRunMain } from "#effect/Runtime"
import type * as Schedule from "#effect/Schedule"
import { backOff, onlyWhile } from "#effect/schedules"
import type * as Scope from "#effect/Scope"
import * as Time from "#effect/time"
import { SocketError } from "effect-sockets"
import { availableParallelism } from "node:os"
import { resolve } from "node:path"
import { fileURLToPath } from "node:url"
import { launch } from "./internal/workers/launch.js"
import { type Link, takeLink } from "./internal/workers/link.js"

/** A worker ended without being asked to, or did not become ready in time. */
export class WorkerFailed extends Data.TaggedError("WorkerFailed")<{
  readonly message: string
  readonly index: number
  /** Its exit code, or the name of the signal that ended it. Absent if it could not start, or was too slow to. */
  readonly status: number | string | undefined
  /** Why it could not start, or a thread's uncaught error. */
  readonly cause?: unknown
}> {}

/** Options of `make` and `run`. */
export interface Options {
  /** How many workers, up to 1024: by default, one for each core that this process may use. */
  readonly count?: number | undefined
  /** `process` by default. Threads take less memory, but a crash in native code ends them all. */
  readonly kind?: "process" | "thread" | undefined
  /** Each worker's `process.argv.slice(2)`: by default, this program's. */
  readonly args?: ReadonlyArray<string> | undefined
  /**
   * When to replace a worker that has ended. Each has its own run of it. By default always, after 100 ms that double to
   * 5 seconds at most, and start again each minute. With `Schedule.recurs(0)`, the end of one is the end of all.
   */
  readonly restart?: Schedule.Schedule<unknown, WorkerFailed> | undefined
  /** How long a worker has to become ready: 60 seconds by default. */
  readonly startTimeout?: Duration.Input | undefined
  /** How long a worker has to drain before it is killed: 30 seconds by default. Keep it above its `drainTimeout`. */
  readonly stopTimeout?: Duration.Input | undefined
}

/** Workers that run in the background. */
export interface Workers {
  /** Fails once `restart` has given up on one, and the others have drained. Interrupting this stops nothing. */
  readonly join: Effect.Effect<never, WorkerFailed>
}

const mostWorkers = 1024

const defaultRestart = backOff(100, 5000, 60_000)

const invalid = (name: string, expected: string, value: unknown): SocketError.InvalidArgument =>
  new SocketError.InvalidArgument({
    operation: "start workers",
    detail: `${name} must be ${expected}, not ${typeof value === "string" ? JSON.stringify(value) : String(value)}`
  })

const duration = (
  name: string,
  input: Duration.Input
): Effect.Effect<Duration.Duration, SocketError.InvalidArgument> => {
  const decoded = Time.decodeDuration(input)
  return Option.isSome(decoded) && !Duration.isZero(decoded.value)
    ? Effect.succeed(decoded.value)
    : Effect.fail(invalid(name, "a duration above zero, such as \"5 seconds\"", input))
}

const settingsOf = (entry: string | URL, options: Options) =>
  Effect.gen(function*() {
    const { args = process.argv.slice(2), count = availableParallelism(), kind = "process" } = options
    if (!Number.isInteger(count) || count < 1 || count > mostWorkers) {
      yield* invalid("count", `a whole number from 1 to ${mostWorkers}`, count)
    }
    if (kind !== "process" && kind !== "thread") yield* invalid("kind", "\"process\" or \"thread\"", kind)
    const path = yield* Effect.try({
      try: () => typeof entry === "string" && !entry.startsWith("file:") ? resolve(entry) : fileURLToPath(entry),
      catch: () => invalid("the entry", "a path or a file URL", entry)
    })
    const startTimeout = yield* duration("startTimeout", options.startTimeout ?? "60 seconds")
    const stopTimeout = yield* duration("stopTimeout", options.stopTimeout ?? "30 seconds")
    return { args, count, kind, path, startTimeout, stopTimeout }
  })

type Settings = Effect.Success<ReturnType<typeof settingsOf>>

/** One worker's life, from its start until it has gone. `onReady` runs once it serves. */
const live = (settings: Settings, index: number, onReady: Effect.Effect<void>): Effect.Effect<never, WorkerFailed> =>
  Effect.gen(function*() {
    const { startTimeout, stopTimeout } = settings
    const ready = yield* Deferred.make<void, WorkerFailed>()
    const ended = yield* Deferred.make<never, WorkerFailed>()
    const failed = (what: string, status?: number | string, cause?: unknown): WorkerFailed =>
      new WorkerFailed({ message: `worker ${index} (${settings.path}) ${what}`, index, status, cause })
    const start = Effect.sync(() =>
      launch(settings.kind, {
        ...settings,
        index,
        onReady: () => Deferred.doneUnsafe(ready, Effect.void),
        onEnd: (status, cause) => {
          const what = status === undefined ? "could not start" : `ended with ${status}`
          const early = status === undefined ? what : `${what} before it was ready`
          Deferred.doneUnsafe(ended, Effect.fail(failed(what, status, cause)))
          Deferred.doneUnsafe(ready, Effect.fail(failed(early, status, cause)))
        }
      })
    )
    const late = `was not ready after ${Duration.format(startTimeout)}: it must yield NodeWorkers.ready, under runMain`
    return yield* Effect.acquireUseRelease(
      start,
      () =>
        Deferred.await(ready).pipe(
          Effect.timeoutOrElse({ duration: startTimeout, orElse: () => Effect.fail(failed(late)) }),
          Effect.andThen(onReady),
          Effect.andThen(Deferred.await(ended))
        ),
      ({ kill, stop }) =>
        Effect.gen(function*() {
          stop()
          const killer = yield* Effect.logWarning(
            `Killing worker ${index}, which has not stopped after ${Duration.format(stopTimeout)}`
          ).pipe(Effect.map(kill), Effect.delay(stopTimeout), Effect.interruptible, Effect.forkDetach)
          yield* Effect.ignore(Deferred.await(ended))
          yield* Fiber.interrupt(killer)
        })
    )
  })

/**
 * Starts workers on a module, given by its path or file URL, and waits until all are ready. When the scope ends they are
 * all interrupted, which drains their services, and it waits for them.
 *
 * If one ends or is late before it has first been ready, the others are stopped and this fails with `WorkerFailed`. One
 * that ends later, with any status, loses its own clients only. That is logged, and `restart` replaces it.
 */
export const make = (
  entry: string | URL,
  options: Options = {}
): Effect.Effect<Workers, SocketError.InvalidArgument | WorkerFailed, Scope.Scope> =>
  Effect.gen(function*() {
    const settings = yield* settingsOf(entry, options)
    const started = yield* Deferred.make<void, WorkerFailed>()
    const served = new Set<number>()
    const keep = (index: number): Effect.Effect<never, WorkerFailed> => {
      const onReady = Effect.suspend(() =>
        served.add(index).size === settings.count ? Effect.asVoid(Deferred.succeed(started, undefined)) : Effect.void
      )
      return live(settings, index, onReady).pipe(
        Effect.tapError((error) =>
          served.has(index) ? Effect.logWarning("A worker failed", Cause.fail(error)) : Effect.void
        ),
        Effect.retry(onlyWhile(options.restart ?? defaultRestart, () => served.has(index)))
      )
    }
    const fiber = yield* Effect.forEach(Array(settings.count).keys(), keep, { concurrency: "unbounded" }).pipe(
      // A sibling's interruption is no part of the failure.
      Effect.catch(Effect.fail),
      Effect.onError((cause) => Deferred.failCause(started, cause)),
      Effect.andThen(Effect.never),
      Effect.interruptible,
      Effect.forkScoped
    )
    yield* Deferred.await(started)
    return { join: Effect.flatten(Fiber.await(fiber)) }
  })

/** `make` and `join`: keeps the workers running until it is interrupted, and then drains them. */
export const run = (
  entry: string | URL,
  options: Options = {}
): Effect.Effect<never, SocketError.InvalidArgument | WorkerFailed> =>
  Effect.scoped(Effect.flatMap(make(entry, options), ({ join }) => join))

class Parent extends Context.Service<Parent, Link>()("effect-sockets/NodeWorkers/Parent") {}

/** Which worker this is, from 0, or none in a program that is no worker. A replacement has the same index. */
export const index: Effect.Effect<Option.Option<number>> = Effect.map(
  Effect.serviceOption(Parent),
  Option.map((link) => link.index)
)

/** Tells the parent that this worker serves. In a program that is no worker it does nothing. */
export const ready: Effect.Effect<void> = Effect.map(
  Effect.serviceOption(Parent),
  (link) => Option.getOrUndefined(link)?.ready()
)

/** Time for output to be written, after which nothing that the program left open keeps it from exiting. */
const exitMillis = 1000

/**
 * Runs a worker's program, in place of `NodeRuntime.runMain`, and annotates its logs with `worker`. It is interrupted
 * when the parent asks or dies, and by SIGTERM or SIGINT. A failure is logged, and makes the exit code 1.
 *
 * A second signal does not cut the drain short, since a terminal or a service manager signals every process of the group.
 * It can also run a program that is no worker, such as the parent.
 */
export const runMain = <A, E>(program: Effect.Effect<A, E>): void => {
  const link = takeLink()
  const main = makeRunMain(({ fiber, teardown }) => {
    const stop = (): void => Fibers.interruptSoon(fiber)
    const keepAlive = setInterval(() => {}, 2 ** 31 - 1)
    process.on("SIGINT", stop).on("SIGTERM", stop)
    const unlink = link?.onStop(stop)
    fiber.addObserver((exit) =>
      teardown(exit, (code) => {
        clearInterval(keepAlive)
        unlink?.()
        // Being asked to stop is how a worker ends, so it is no failure.
        process.exitCode = exit._tag === "Failure" && Cause.hasInterruptsOnly(exit.cause) ? 0 : code
        setTimeout(() => process.exit(), exitMillis).unref()
      })
    )
  })
  main(
    link === undefined
      ? program
      : program.pipe(Effect.provideService(Parent, link), Effect.annotateLogs("worker", link.index))
  )
}
