import * as Effect from "#effect/Effect"
import { Readable } from "../../Driver.js"
import type { WriteError } from "../../SocketError.js"
import type { Core } from "./core.js"
import { isErrno } from "./errno.js"
import { readOperation } from "./reading.js"

/** Serves every pipe: a read and its write are one synchronous step, and `writeNow` copies what it cannot send. */
let shared: Uint8Array | undefined

export const pipeCores = (from: Core, to: Core): Effect.Effect<void, WriteError> => {
  const move = (): Effect.Effect<void, WriteError> | `E${string}` => {
    shared ??= new Uint8Array(256 * 1024)
    const count = from.input.tryReadInto(shared)
    if (isErrno(count)) return count
    if (count === 0) return to.output.end
    const written = to.output.writeNow(shared.subarray(0, count))
    return Effect.flatMap(written, step)
  }
  const step = (): Effect.Effect<void, WriteError> => {
    if (from.closed || from.waits.timeout !== Infinity) return Effect.flatten(from.retry(readOperation, move))
    const next = from.shouldWait(Readable) ? "EAGAIN" : move()
    if (!isErrno(next)) return next
    if (next !== "EAGAIN") return Effect.fail(from.error(readOperation, next))
    return from.waits.park(pipe)
  }
  const pipe = Effect.suspend(step)
  return pipe
}
