/**
 * `node:dgram` knows at once that a send has failed, but tells only later, when the failure can no longer be pinned on
 * its message. This listens in on the call that Node makes underneath, where that is laid out as expected.
 */
import type { Driver } from "effect-sockets"
import type { Socket } from "node:dgram"
import { getSystemErrorName } from "node:util"
import { errnoOf } from "../errno.js"

interface State {
  readonly handle?: { send?: unknown } | null
}

/** Has `onFailure` called from inside a `send` that fails. If Node's insides have changed, it is never called. */
export const overhearSends = (socket: Socket, onFailure: (errno: Driver.Errno) => void): void => {
  const key = Object.getOwnPropertySymbols(socket).find(({ description }) => description === "state symbol")
  const handle = key && (socket as unknown as Record<symbol, State | undefined>)[key]?.handle
  const send = handle?.send
  if (!handle || typeof send !== "function") return
  handle.send = (...args: Array<unknown>): unknown => {
    const status: unknown = Reflect.apply(send, handle, args)
    // Node gives a negative number, and Bun the error itself.
    const error = typeof status === "number" && status < 0 ? { code: getSystemErrorName(status) } : status
    if (typeof error !== "object" || error === null) return status
    onFailure(errnoOf(error))
    // "Sent, with no bytes", so that the failure is not reported a second time.
    return 1
  }
}
