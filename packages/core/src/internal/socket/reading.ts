/** Reading a stream, with a wait where there is nothing yet. */
import * as Effect from "#effect/Effect"
import type * as Option from "#effect/Option"
import { Readable } from "../../Driver.js"
import type { ReadError } from "../../SocketError.js"
import type { Core } from "./core.js"
import { isErrno, reading } from "./errno.js"
import type { Operation } from "./link.js"

export const readOperation: Operation<ReadError> = { name: "read", family: reading, events: Readable }

/** `core.retry` with its commonest case spelt out, since this is the hottest path of the library. */
export const makeRead = (core: Core): Effect.Effect<Option.Option<Uint8Array>, ReadError> => {
  const attempt = (): Effect.Effect<Option.Option<Uint8Array>, ReadError> => {
    const { input, waits } = core
    if (core.closed || waits.timeout !== Infinity) return core.retry(readOperation, () => core.input.tryRead())
    const result = input.shouldWait() ? "EAGAIN" : input.tryRead()
    if (!isErrno(result)) return Effect.succeed(result)
    if (result !== "EAGAIN") return Effect.fail(core.error(readOperation, result))
    return waits.park(read)
  }
  const read = Effect.suspend(attempt)
  return read
}
