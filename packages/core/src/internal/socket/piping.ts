import * as Effect from "#effect/Effect"
import { Readable } from "../../Driver.js"
import type { WriteError } from "../../SocketError.js"
import { type Core, isErrno } from "./core.js"
import { readOperation, tryReadInto } from "./reading.js"
import { endWrite, writeNow } from "./writing.js"

/** Serves every pipe: a read and its write are one synchronous step, and `writeNow` copies what it cannot send. */
let shared: Uint8Array | undefined

export const pipeCores = (from: Core, to: Core): Effect.Effect<void, WriteError> => {
  const move = (): Effect.Effect<void, WriteError> | `E${string}` => {
    shared ??= new Uint8Array(256 * 1024)
    const count = tryReadInto(from, shared)
    if (isErrno(count)) return count
    if (count === 0) return endWrite(to)
    const written = writeNow(to, shared.subarray(0, count))
    return Effect.flatMap(written, step)
  }
  const step = (): Effect.Effect<void, WriteError> => {
    if (from.closed || from.timeout !== Infinity) return Effect.flatten(from.retry(readOperation, move))
    const next = from.shouldWait(Readable) ? "EAGAIN" : move()
    if (!isErrno(next)) return next
    if (next !== "EAGAIN") return Effect.fail(from.error(readOperation, next))
    return from.park(pipe)
  }
  const pipe = Effect.suspend(step)
  return pipe
}
