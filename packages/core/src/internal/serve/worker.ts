/** What runs in a worker: the handler, in a scope of its own, with its log annotation, span and report. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Connection } from "../../Connection.js"
import type { Handler, Options } from "../../Service.js"

/** A peer can make a handler fail whenever it likes, so only a defect is an error. */
const logFailure = (cause: Cause.Cause<unknown>): Effect.Effect<void> =>
  (Cause.isDie(cause) ? Effect.logError : Effect.logWarning)("A connection's handler failed", cause)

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

export const makeWorker = <C extends Connection, E, R>(
  handler: Handler<C, E, R>,
  options: Options<C, E>,
  rejected: () => void
): (connection: C) => Effect.Effect<unknown, E, Exclude<R, Scope.Scope>> => {
  const { admit, span = false } = options
  const onError: NonNullable<typeof options.onError> = options.onError ?? logFailure
  const handle = (connection: C): Effect.Effect<unknown, E, R> =>
    admit?.(connection) === false ? Effect.sync(rejected) : handler(connection)
  const report = (cause: Cause.Cause<E>, connection: C): Effect.Effect<unknown> =>
    Cause.isInterruptedOnly(cause)
      ? Effect.void
      : Effect.catchAllCause(Effect.suspend(() => onError(cause, connection)), logFailure)

  return (connection) => {
    const handled = Effect.scoped(Effect.suspend(() => handle(connection)))
    const traced: typeof handled = span
      ? Effect.withSpan(handled, "connection", {
        kind: "server",
        root: true,
        attributes: attributesOf(connection),
        captureStackTrace: false
      })
      : handled
    const reported = Effect.onError(traced, (cause) => report(cause, connection))
    return Effect.annotateLogs(reported, "peer", connection.remoteAddress.toString())
  }
}
