/** Our errors, as the causes of Effect's. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Socket from "effect/socket/Socket"
import * as SocketServer from "effect/socket/SocketServer"
import { explained } from "../../explained.js"

const reasons = {
  Open: (cause: unknown) => new Socket.SocketOpenError({ kind: "Unknown", cause }),
  Read: (cause: unknown) => new Socket.SocketReadError({ cause }),
  Write: (cause: unknown) => new Socket.SocketWriteError({ cause }),
  Upgrade: (cause: unknown) => new Socket.SocketUpgradeError({ cause })
}

export const socketError = (reason: keyof typeof reasons) => (cause: unknown): Socket.SocketError =>
  new Socket.SocketError({ reason: explained(reasons[reason](cause)) })

export const closeError = (code: number, closeReason?: string): Socket.SocketError =>
  new Socket.SocketError({ reason: new Socket.SocketCloseError({ code, closeReason }) })

const serverReasons = { Open: SocketServer.SocketServerOpenError, Unknown: SocketServer.SocketServerUnknownError }

export const serverError = (reason: keyof typeof serverReasons) => (cause: unknown): SocketServer.SocketServerError =>
  new SocketServer.SocketServerError({ reason: explained(new serverReasons[reason]({ cause })) })

const isCleanEnd = (error: unknown): boolean =>
  Socket.isSocketError(error) && error.reason._tag === "SocketCloseError" && error.reason.code === 1000

/**
 * RPC's server makes a defect of a reset, but what a peer can cause is no bug of the program's. And the end of the input,
 * which a reader gives as a failure, is nothing to report at all.
 */
export const endSession = (cause: Cause.Cause<unknown>): Effect.Effect<void, unknown> => {
  const [only, ...others] = cause.reasons
  if (only === undefined || others.length > 0 || Cause.isInterruptReason(only)) return Effect.failCause(cause)
  const error = Cause.isFailReason(only) ? only.error : only.defect
  return isCleanEnd(error) ? Effect.void : Socket.isSocketError(error) ? Effect.fail(error) : Effect.failCause(cause)
}
