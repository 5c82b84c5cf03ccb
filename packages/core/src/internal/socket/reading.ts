/** Reading a stream, through the bytes that were put back. */
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { type Errno, Readable } from "../../Driver.js"
import type { ReadError } from "../../SocketError.js"
import { type Core, isErrno, type Operation } from "./core.js"
import { reading } from "./errno.js"

export const readOperation: Operation<ReadError> = { name: "read", family: reading, events: Readable }

export const putBack = (core: Core, bytes: Uint8Array): void => {
  if (bytes.length === 0 || core.closed) return
  ;(core.unread ??= []).push(bytes)
  core.ready(Readable)
}

const takeBack = (core: Core): Uint8Array | undefined => {
  const bytes = core.unread?.pop()
  if (core.unread?.length === 0) core.unread = undefined
  return bytes
}

/** At end of input: the fault that really ended it, if there was one. */
export const endOfInput = (core: Core): Errno | undefined => {
  core.inputEnded = true
  return core.fault
}

const tryRead = (core: Core): Option.Option<Uint8Array> | Errno => {
  if (core.unread !== undefined) return Option.fromNullishOr(takeBack(core))
  const bytes = core.transport.read()
  if (isErrno(bytes)) return bytes
  if (bytes.length === 0) return endOfInput(core) ?? Option.none()
  core.countRead(bytes.length)
  return Option.some(bytes)
}

export const tryReadInto = (core: Core, buffer: Uint8Array): number | Errno => {
  if (buffer.length === 0) return 0
  if (core.handle.type !== "stream" && core.unread === undefined) {
    // A receive would drop the part of a record that does not fit.
    const record = tryRead(core)
    if (isErrno(record)) return record
    if (Option.isNone(record)) return 0
    putBack(core, record.value)
  }
  const back = takeBack(core)
  if (back !== undefined) {
    buffer.set(back.subarray(0, buffer.length))
    putBack(core, back.subarray(buffer.length))
    return Math.min(back.length, buffer.length)
  }
  const count = core.transport.receive(buffer)
  if (isErrno(count)) return count
  if (count === 0) return endOfInput(core) ?? 0
  core.countRead(count)
  return count
}

/** `core.retry` with its commonest case spelt out, since this is the hottest path of the library. */
export const makeRead = (core: Core): Effect.Effect<Option.Option<Uint8Array>, ReadError> => {
  const attempt = (): Effect.Effect<Option.Option<Uint8Array>, ReadError> => {
    if (core.closed || core.timeout !== Infinity) return core.retry(readOperation, () => tryRead(core))
    const result = core.shouldWait(Readable) ? "EAGAIN" : tryRead(core)
    if (!isErrno(result)) return Effect.succeed(result)
    if (result !== "EAGAIN") return Effect.fail(core.error(readOperation, result))
    return core.park(read)
  }
  const read = Effect.suspend(attempt)
  return read
}
