/**
 * Serving a Stream of connections under a bounded pool of fibers.
 *
 * While a service is stopped or every worker is busy, nothing is accepted. Each handler runs in a new fiber and a new
 * scope, its logs are annotated with `peer`, and its connection closes when it ends, however it ends.
 */
import type * as Cause from "#effect/Cause"
import * as Config from "#effect/Config"
import type * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Fiber from "#effect/Fiber"
import * as Layer from "#effect/Layer"
import type * as Scope from "#effect/Scope"
import type * as Stream from "#effect/Stream"
import type { NoInfer } from "#effect/Types"
import type { Connection } from "./Connection.js"
import { optional, optionalBoolean, optionalChoice, optionalDuration } from "./internal/input/config.js"
import * as Drain from "./internal/serve/drain.js"
import { prepare } from "./internal/serve/serving.js"
import type { InvalidArgument } from "./SocketError.js"

/** What is done with one connection. A `Scope` that it requires is the connection's own. */
export type Handler<in C extends Connection, out E = never, out R = never> = (
  connection: C
) => Effect.Effect<unknown, E, R>

/** The options that are plain values. */
export interface Settings {
  /** The most handlers at once: 1024. */
  readonly workers?: number | "unbounded" | undefined
  /** What becomes of a client while every worker is busy: it can `wait`, the default, or be `shed`, closed at once. */
  readonly whenFull?: "wait" | "shed" | undefined
  /**
   * How long handlers may go on once the service ends, before they are interrupted. By default they get no time after
   * an interruption or a failure, and all that they need after the Stream's end.
   */
  readonly drainTimeout?: Duration.Input | undefined
  /** Whether the listeners that feed the Stream are closed as the drain begins. On by default. */
  readonly closeListeners?: boolean | undefined
  /** How long an idle worker waits for a connection that the Stream has taken in, before that is closed: 30 s. */
  readonly claimTimeout?: Duration.Input | undefined
  /**
   * Resets the connection of a handler that fails, dies or is interrupted, so that the client cannot take half an answer
   * for a whole one. Output that has not arrived by then may be lost. Off by default.
   */
  readonly resetOnFailure?: boolean | undefined
  /** Gives each connection a root span. Off by default. */
  readonly span?: boolean | undefined
}

/** Options of `serve`. */
export interface Options<in C extends Connection = Connection, in E = unknown> extends Settings {
  /** False turns a client away: it is closed at once, and the handler never sees it. */
  readonly admit?: ((connection: C) => boolean) | undefined
  /** Is given the cause when a handler fails, dies or throws. By default it is logged, at a bounded rate. */
  readonly onError?: ((cause: Cause.Cause<E>, connection: C) => Effect.Effect<unknown>) | undefined
}

/** Options of `make`. */
export interface MakeOptions<in C extends Connection = Connection, in E = unknown> extends Options<C, E> {
  /** False makes it stopped. */
  readonly active?: boolean | undefined
}

/** What a service has done so far. */
export interface Counts {
  /** Handlers that are running now. */
  readonly busy: number
  /** Handlers that have been started, those that are running included. */
  readonly started: number
  /** Handlers that failed, died or threw. */
  readonly failed: number
  /** Clients that were closed because every worker was busy. */
  readonly shed: number
  /** Clients that `admit` turned away. */
  readonly rejected: number
}

/** A service that runs in the background. */
export interface Service<out E = never> {
  /** Takes clients again, those that waited first. */
  readonly start: Effect.Effect<void>
  /** Takes no more clients until `start`. The ports stay open, and handlers go on. */
  readonly stop: Effect.Effect<void>
  /** Whether it would take a client now: it is neither stopped, nor full, nor ended. One that sheds is never full. */
  readonly isActive: Effect.Effect<boolean>
  /**
   * `isActive` as it is now, and then each change of it, however slowly they are pulled. It ends, after a last `false`,
   * when the drain begins.
   */
  readonly activeChanges: Stream.Stream<boolean>
  readonly counts: Effect.Effect<Counts>
  /** Waits until the Stream has ended or failed and the drain is over. Interrupting this does not stop the service. */
  readonly join: Effect.Effect<void, E>
}

/**
 * Serves until it is interrupted or the Stream ends or fails, and then drains: the listeners close, and handlers have
 * `drainTimeout` to finish. A handler's failure is reported, and never fails the service.
 */
export const serve = <C extends Connection, E, R, HE, HR>(
  connections: Stream.Stream<C, E, R>,
  handler: Handler<C, HE, HR>,
  options: Options<C, NoInfer<HE>> = {}
): Effect.Effect<void, E | InvalidArgument, Exclude<R | HR, Scope.Scope>> =>
  Effect.flatMap(prepare(connections, handler, { ...options, active: true }), ({ run }) => run)

/** `serve` in the background, until the scope ends. A failure of the Stream is logged, and `join` gives it. */
export const make = <C extends Connection, E, R, HE, HR>(
  connections: Stream.Stream<C, E, R>,
  handler: Handler<C, HE, HR>,
  options: MakeOptions<C, NoInfer<HE>> = {}
): Effect.Effect<Service<E>, InvalidArgument, Exclude<R | HR, Scope.Scope> | Scope.Scope> =>
  Effect.gen(function*() {
    const { pool, run } = yield* prepare(connections, handler, options)
    const fiber = yield* run.pipe(
      Effect.tapCause((cause) => Effect.logError("A service's Stream of connections failed", cause)),
      Effect.interruptible,
      Effect.forkScoped
    )
    return {
      start: Effect.sync(() => pool.setActive(true)),
      stop: Effect.sync(() => pool.setActive(false)),
      isActive: Effect.sync(() => pool.isOpen),
      activeChanges: pool.activity.changes,
      counts: Effect.sync(() => {
        const { counts } = pool
        return { busy: pool.busy, ...counts, started: counts.started - counts.rejected }
      }),
      join: Effect.flatten(Fiber.await(fiber))
    }
  })

/** `serve` in the background, for as long as the Layer lives. */
export const layer = <C extends Connection, E, R, HE, HR>(
  connections: Stream.Stream<C, E, R>,
  handler: Handler<C, HE, HR>,
  options: Options<C, NoInfer<HE>> = {}
): Layer.Layer<never, InvalidArgument, Exclude<R | HR, Scope.Scope>> =>
  Layer.effectDiscard(make(connections, handler, { ...options, active: true }))

/**
 * In a handler, and in the fibers that it starts: ends when the service begins to drain, or at once if it has. Race it
 * with `connection.readable` to say goodbye between requests. Outside a service it never ends.
 */
export const draining: Effect.Effect<void> = Drain.draining

/**
 * Offers a connection to each handler in turn, until one claims it by giving true, and tells whether one did. A handler
 * that has looked at the input can `unread` it for the next.
 */
export const chain = <C extends Connection, Results extends Array<Effect.Effect<boolean, unknown, unknown>>>(
  ...handlers: { [I in keyof Results]: (connection: C) => Results[I] }
): (
  connection: C
) => Effect.Effect<boolean, Effect.Error<Results[number]>, Effect.Services<Results[number]>> => {
  type Claim = Effect.Effect<boolean, Effect.Error<Results[number]>, Effect.Services<Results[number]>>
  const links = handlers as ReadonlyArray<(connection: C) => Claim>
  const from = (index: number, connection: C): Claim =>
    Effect.suspend(() => {
      const link = links[index]
      return link === undefined
        ? Effect.succeed(false)
        : Effect.flatMap(link(connection), (claimed) => claimed ? Effect.succeed(true) : from(index + 1, connection))
    })
  return (connection) => from(0, connection)
}

/**
 * Reads `WORKERS`, `WHEN_FULL`, `DRAIN_TIMEOUT`, `CLOSE_LISTENERS`, `CLAIM_TIMEOUT`, `RESET_ON_FAILURE` and `SPAN`, all
 * optional. Give them a prefix with `Config.nested`. Only those that are set are in the result, so it can be spread over
 * defaults.
 */
export const config: Config.Config<Settings> = Config.all({
  workers: optional(
    "WORKERS",
    "a count above 0, or \"unbounded\"",
    (text) => /^unbounded$/i.test(text) ? "unbounded" as const : /^[1-9]\d{0,8}$/.test(text) ? Number(text) : undefined
  ),
  whenFull: optionalChoice("WHEN_FULL", ["wait", "shed"]),
  drainTimeout: optionalDuration("DRAIN_TIMEOUT"),
  closeListeners: optionalBoolean("CLOSE_LISTENERS"),
  claimTimeout: optionalDuration("CLAIM_TIMEOUT"),
  resetOnFailure: optionalBoolean("RESET_ON_FAILURE"),
  span: optionalBoolean("SPAN")
}).pipe(Config.map((all) => Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined))))
