import * as Effect from "#effect/Effect"
import { type Errno, Readable } from "../../Driver.js"
import type { WriteError } from "../../SocketError.js"
import type { Core } from "./core.js"
import { isErrno } from "./errno.js"
import { writeOperation } from "./output.js"
import { readOperation } from "./reading.js"

/** Serves every pipe: a read and its write are one synchronous step, and `writeNow` copies what it cannot send. */
let shared: Uint8Array | undefined

const bulk = 16 * 1024

export const pipeCores = (from: Core, to: Core): Effect.Effect<void, WriteError> => {
  let last = 0
  /** After a large transfer another is likely, and the driver may be able to spare its copies. */
  const forward = (spill: Uint8Array): Effect.Effect<void, WriteError> | undefined => {
    if (last < bulk || from.input.hasUnread || !to.output.isClear) return undefined
    const moved = from.transport.forward?.(to.transport, spill)
    if (moved === undefined) return undefined
    from.input.received(last = moved.sent + moved.spilt)
    to.output.sent(moved.sent)
    return moved.errno === undefined
      ? to.output.writeNow(spill.subarray(0, moved.spilt))
      : Effect.fail(to.error(writeOperation, moved.errno))
  }
  const move = (): Effect.Effect<void, WriteError> | Errno => {
    shared ??= new Uint8Array(256 * 1024)
    const forwarded = forward(shared)
    if (forwarded !== undefined) return Effect.flatMap(forwarded, step)
    const count = from.input.tryReadInto(shared)
    if (isErrno(count)) return count
    if (count === 0) return to.output.end
    return Effect.flatMap(to.output.writeNow(shared.subarray(0, last = count)), step)
  }
  let woken = false
  const step = (): Effect.Effect<void, WriteError> => {
    if (from.closed || from.waits.timeout !== Infinity) return Effect.flatten(from.retry(readOperation, move))
    const next = !woken && from.shouldWait(Readable) ? "EAGAIN" : move()
    woken = next === "EAGAIN"
    if (!isErrno(next)) return next
    if (next !== "EAGAIN") return Effect.fail(from.error(readOperation, next))
    return from.waits.park(pipe)
  }
  const pipe = Effect.suspend(step)
  return pipe
}
