/** What runs in a worker: the handler, in a scope of its own, with its log annotation, span and report. */
import * as Cause from "#effect/Cause"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Exit from "#effect/Exit"
import type * as Fiber from "#effect/Fiber"
import * as Option from "#effect/Option"
import * as Scope from "#effect/Scope"
import * as Workers from "#effect/workers"
import type { Connection } from "../../Connection.js"
import type { Handler, Options } from "../../Service.js"
import { coreOf } from "../views/connection.js"
import type { ServiceLogs } from "./logs.js"

const newScope = Scope.make()

/** Hears of each failed handler, whatever `onError` does. The simulator's explorer provides it, by this key. */
class Witness
  extends Context.Service<Witness, (cause: Cause.Cause<unknown>) => void>()("effect-sockets/HandlerWitness")
{}

const tellWitness = (cause: Cause.Cause<unknown>): Effect.Effect<void> =>
  Effect.map(Effect.serviceOption(Witness), (witness) => Option.getOrUndefined(witness)?.(cause))

/** OpenTelemetry's names. */
const attributesOf = ({ localAddress: local, remoteAddress: peer }: Connection): Record<string, unknown> =>
  local.family === "unix" ? { "network.transport": "unix", "network.local.address": local.path } : {
    "network.transport": "tcp",
    "network.type": peer.family,
    "network.local.address": local.host,
    "network.local.port": local.port,
    "network.peer.address": peer.host,
    "network.peer.port": peer.port
  }

/** Gives the way to start a worker, as a fiber of the caller's runtime that is nobody's child. */
export const makeWorkers = <C extends Connection, E, R>(
  handler: Handler<C, E, R>,
  options: Options<C, E>,
  logs: ServiceLogs,
  rejected: () => void
): Effect.Effect<(connection: C) => Fiber.Fiber<unknown, E>, never, Exclude<R, Scope.Scope>> =>
  Effect.map(Workers.make<Exclude<R, Scope.Scope>>(), ({ enter, fork, leave }) => {
    const { admit, resetOnFailure = false, span = false } = options
    // A peer can make a handler fail whenever it likes, so only a defect is an error.
    const logFailure = (cause: Cause.Cause<unknown>): Effect.Effect<void> =>
      (Cause.hasDies(cause) ? logs.defects : logs.failures).write("A connection's handler failed", cause)
    const onError: NonNullable<typeof options.onError> = options.onError ?? logFailure

    const handle = (connection: C): Effect.Effect<unknown, E> => {
      // `enter` has provided the scope, and the runtime has the rest.
      const handled = Effect.suspend(() =>
        admit?.(connection) === false ? Effect.sync(rejected) : handler(connection)
      ) as Effect.Effect<unknown, E>
      return Effect.interruptible(
        span
          ? Effect.withSpan(handled, "connection", {
            kind: "server",
            root: true,
            attributes: attributesOf(connection),
            captureStackTrace: false
          })
          : handled
      )
    }

    const report = (cause: Cause.Cause<E>, connection: C): Effect.Effect<never, E> =>
      Effect.andThen(
        Cause.hasInterruptsOnly(cause)
          ? Effect.void
          : Effect.catchCause(Effect.flatMap(tellWitness(cause), () => onError(cause, connection)), logFailure),
        Effect.failCause(cause)
      )

    /** From here on any close is a reset, also one that a finalizer or `onError` makes. */
    const failed = (connection: C, cause: Cause.Cause<E>): Cause.Cause<E> => {
      if (resetOnFailure) coreOf(connection).closing.setLinger(0)
      return cause
    }

    const finish = (connection: C, scope: Scope.Closeable, cause?: Cause.Cause<E>): Effect.Effect<void, E> =>
      Effect.matchCauseEffect(Scope.close(scope, cause === undefined ? Exit.void : Exit.failCause(cause)), {
        onSuccess: () => cause === undefined ? leave : report(cause, connection),
        onFailure: (more) =>
          report(cause === undefined ? failed(connection, more) : Cause.combine(cause, more), connection)
      })

    // What is inside `matchCauseEffect` stays in memory for as long as the connection, so `enter` is outside it.
    const work = (connection: C, scope: Scope.Closeable): Effect.Effect<void, E> =>
      Effect.flatMap(
        enter(scope, connection.remoteAddress.toString()),
        () =>
          Effect.matchCauseEffect(handle(connection), {
            onSuccess: () => finish(connection, scope),
            onFailure: (cause) => finish(connection, scope, failed(connection, cause))
          })
      )

    return (connection) => fork(Effect.flatMap(newScope, (scope) => work(connection, scope)))
  })
