/** Feeding a pool from a Stream, and draining it. */
import * as Effect from "#effect/Effect"
import * as Exit from "#effect/Exit"
import * as Fiber from "#effect/Fiber"
import * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import type * as Scope from "#effect/Scope"
import type * as Stream from "#effect/Stream"
import { toPull } from "#effect/streams"
import * as Time from "#effect/time"
import type { Connection } from "../../Connection.js"
import type { Handler, MakeOptions } from "../../Service.js"
import type { InvalidArgument } from "../../SocketError.js"
import { integer, millis } from "../input/arguments.js"
import { oneOf } from "../input/choice.js"
import type { Acceptor } from "../listen/acceptor.js"
import { acceptorOf, CurrentOwner, patiently } from "../listen/connections.js"
import type { Core } from "../socket/core.js"
import { ConnectionImpl, coreOf } from "../views/connection.js"
import { Deadline } from "../wait/waiting.js"
import { Claims } from "./claims.js"
import { CurrentDrain, Drain } from "./drain.js"
import { serviceLogs } from "./logs.js"
import { Pool } from "./pool.js"
import { makeWorkers } from "./worker.js"

const defaultWorkers = 1024
const defaultClaimMillis = 30_000

const check = <C extends Connection, E>(
  { workers = defaultWorkers, whenFull = "wait", ...options }: MakeOptions<C, E>
) =>
  Result.all({
    workers: workers === "unbounded" ? Result.succeed(Infinity) : integer("serve", "workers", workers, 1),
    whenFull: oneOf("serve", "whenFull", whenFull, ["wait", "shed"]),
    drainMillis: millis("serve", "drainTimeout", options.drainTimeout, 0),
    claimMillis: millis("serve", "claimTimeout", options.claimTimeout, defaultClaimMillis)
  })

type Offer = (client: Core, source: unknown) => void

const accepted = Effect.succeedSome(undefined)

/** A listener's own Stream needs none of a Stream's machinery: each client goes from the accept to its worker. */
const feedFromListener = <C extends Connection>(acceptor: Acceptor<unknown>, pool: Pool<C>, offer: Offer) => {
  const next = patiently(acceptor, {
    gate: pool,
    streamsOnly: true,
    own: (client, source) => {
      offer(client, source)
      return accepted
    }
  })
  const loop: Effect.Effect<void, unknown> = Effect.flatMap(next, (more) => Option.isSome(more) ? loop : Effect.void)
  return loop
}

/** Pulls only for a free worker. */
const feedFromStream = <C extends Connection, E, R>(
  connections: Stream.Stream<C, E, R>,
  pool: Pool<C>,
  claims: Claims,
  listeners: Set<Acceptor<unknown>>
): Effect.Effect<void, E, R | Scope.Scope> =>
  Effect.gen(function*() {
    yield* Effect.addFinalizer(() => Effect.sync(() => claims.closeAll()))
    yield* Effect.forkChild(claims.sweep)
    const pull = yield* toPull(connections)
    for (let more = true; more;) {
      yield* pool.whenOpen
      claims.setIdle(true)
      more = yield* Effect.uninterruptibleMask((restore) =>
        Effect.map(restore(pull), (batch) => {
          claims.setIdle(false)
          if (Option.isNone(batch)) return false
          for (const connection of batch.value) {
            claims.claim(coreOf(connection))
            pool.offer(connection)
          }
          return true
        })
      )
    }
  }).pipe(
    Effect.provideService(CurrentOwner, {
      gate: pool,
      register: (acceptor) => {
        let last: Core | undefined
        listeners.add(acceptor)
        return { pulled: () => last && claims.pass(last), own: (client) => claims.add(last = client) }
      }
    })
  )

export interface Serving<C extends Connection, E> {
  readonly pool: Pool<C>
  /** Serves until the Stream ends or fails, or until it is interrupted, and then drains. */
  readonly run: Effect.Effect<void, E>
}

export const prepare = <C extends Connection, E, R, HE, HR>(
  connections: Stream.Stream<C, E, R>,
  handler: Handler<C, HE, HR>,
  options: MakeOptions<C, HE>
): Effect.Effect<Serving<C, E>, InvalidArgument, Exclude<R | HR, Scope.Scope>> =>
  Effect.gen(function*() {
    const { claimMillis, drainMillis, whenFull, workers } = yield* Effect.fromResult(check(options))
    const context = yield* Effect.context<Exclude<R | HR, Scope.Scope>>()
    const clock = yield* Time.clock
    const logs = serviceLogs(clock)
    const drain = new Drain()
    const fork = yield* makeWorkers(handler, options, logs, (): number => pool.counts.rejected++).pipe(
      Effect.provideService(CurrentDrain, drain)
    )
    const pool: Pool<C> = new Pool({ workers, shed: whenFull === "shed", active: options.active ?? true, fork })
    const claims = new Claims(clock, claimMillis, logs.drops)
    const direct = acceptorOf(connections)
    const listeners = new Set(direct === undefined ? [] : [direct])
    // A Stream has an acceptor only if it is a listener's, and then `C` and `E` are that listener's.
    const offer: Offer = (client, source) => pool.offer(new ConnectionImpl(client, source) as Connection as C)

    const run = Effect.uninterruptibleMask((restore) =>
      Effect.scoped(Effect.gen(function*() {
        for (const log of Object.values(logs)) {
          yield* Effect.addFinalizer(() => log.summary)
          yield* Effect.forkScoped(log.summarise)
        }
        const feeder = yield* Effect.forkChild(Effect.interruptible(
          direct === undefined
            ? feedFromStream(connections, pool, claims, listeners)
            : feedFromListener(direct, pool, offer) as Effect.Effect<void, E>
        ))
        const fed = yield* Effect.exit(restore(Fiber.join(feeder)))
        pool.beginDrain()
        if (options.closeListeners !== false) {
          // What the Stream would have made of these clients is unknown, so only a bare listener's are served.
          if (drainMillis > 0) direct?.takeSharedBacklog(offer)
          for (const listener of listeners) listener.close("all")
        }
        drain.begin()
        // A Stream that was cut short, as by `take`, has only just given its last client, who is there to be served.
        if (drain.openings.size > 0 && (direct !== undefined || Exit.isFailure(fed))) {
          yield* Effect.forkScoped(Effect.interruptible(drain.dismissSilent))
        }
        yield* Fiber.interrupt(feeder)
        const deadline = new Deadline(drainMillis)
        const unhurried = Exit.isSuccess(fed) && options.drainTimeout === undefined
        const waited = yield* Effect.exit(unhurried ? restore(pool.finish(new Deadline(Infinity))) : Effect.void)
        yield* pool.finish(deadline)
        yield* pool.abort
        if (drainMillis > 0 && pool.lingerers !== undefined) yield* pool.lingerers.delivered(deadline)
        return yield* Exit.isSuccess(fed) ? waited : fed
      }))
    )
    return { pool, run: Effect.provide(run, context) }
  })
