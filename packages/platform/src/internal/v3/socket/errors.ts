/** Our errors, as the causes of `@effect/platform`'s. */
import * as Socket from "@effect/platform/Socket"
import { SocketServerError } from "@effect/platform/SocketServer"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { explained } from "../../explained.js"

export const socketError = (reason: "Open" | "Read" | "Write") => (cause: unknown): Socket.SocketError =>
  explained(new Socket.SocketGenericError({ reason, cause }))

export const closeError = (code: number, closeReason?: string): Socket.SocketError =>
  new Socket.SocketCloseError({ reason: "Close", code, closeReason })

export const serverError = (reason: "Open" | "Unknown") => (cause: unknown): SocketServerError =>
  explained(new SocketServerError({ reason, cause }))

/** RPC's server makes a defect of a reset, but what a peer can cause is no bug of the program's. */
export const endSession = (cause: Cause.Cause<unknown>): Effect.Effect<void, unknown> =>
  Cause.isDieType(cause) && Socket.isSocketError(cause.defect) ? Effect.fail(cause.defect) : Effect.failCause(cause)
