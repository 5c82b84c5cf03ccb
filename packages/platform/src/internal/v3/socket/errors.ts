/** Our errors, as the causes of `@effect/platform`'s. */
import * as Socket from "@effect/platform/Socket"
import { SocketServerError } from "@effect/platform/SocketServer"

/** Their own messages say no more than "Open", so ours takes that place in a log. */
const explained = <E extends Error>(error: E): E =>
  error.cause instanceof Error
    ? Object.defineProperty(error, "message", { value: error.cause.message, configurable: true, writable: true })
    : error

export const socketError = (reason: Socket.SocketGenericError["reason"]) => (cause: unknown): Socket.SocketError =>
  explained(new Socket.SocketGenericError({ reason, cause }))

export const serverError = (reason: SocketServerError["reason"]) => (cause: unknown): SocketServerError =>
  explained(new SocketServerError({ reason, cause }))
