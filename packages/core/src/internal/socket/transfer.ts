/** One send or one receive on a socket of any type, with vectors and flags. */
import * as Either from "effect/Either"
import { type Errno, Readable, Writable } from "../../Driver.js"
import type { Flag, Payload, ReceiveOptions } from "../../Socket.js"
import type { ReceiveError, SendError } from "../../SocketError.js"
import { type Checked, invalid, quote } from "../input/arguments.js"
import { concat, noBytes, toBytes, totalLength } from "../input/bytes.js"
import { type Core, isErrno, type Operation } from "./core.js"
import { receiving, sending } from "./errno.js"
import { endOfInput, tryReadInto } from "./reading.js"

export const sendOperation: Operation<SendError> = { name: "send", family: sending, events: Writable }
export const receiveOperation: Operation<ReceiveError> = { name: "receive", family: receiving, events: Readable }

export const MSG_PEEK = 0x2
const namedFlags = new Map<Flag, number>([
  ["outOfBand", 0x1],
  ["dontRoute", 0x4],
  ["endOfRecord", 0x80],
  ["more", 0x8000]
])
// With MSG_TRUNC a count no longer says what was stored, and with MSG_ZEROCOPY the kernel reads memory after the call.
const unsafeFlags = 0x20 | 0x4000000

/** Flags as `MSG_*` bits. */
export const flagBits = (operation: string, { flags = [], peek }: ReceiveOptions = {}): Checked<number> => {
  let bits = peek === true ? MSG_PEEK : 0
  for (const flag of flags) {
    const bit = typeof flag === "number" ? flag : namedFlags.get(flag)
    if (bit === undefined || bit !== (bit & 0x7fffffff) || (bit & unsafeFlags) !== 0) {
      return invalid(operation, `${quote(flag)} is not a flag that can be used`)
    }
    bits |= bit
  }
  return Either.right(bits)
}

/** A payload as one buffer or as vectors. */
export const toVectors = (payload: Payload): Uint8Array | ReadonlyArray<Uint8Array> =>
  typeof payload === "string" ? toBytes(payload) : payload

export const isVectors = (bytes: Uint8Array | ReadonlyArray<Uint8Array>): bytes is ReadonlyArray<Uint8Array> =>
  Array.isArray(bytes)

const maxVectors = 1024

export const trySend = (core: Core, payload: Uint8Array | ReadonlyArray<Uint8Array>, flags: number): number | Errno => {
  const { handle, transport } = core
  let count: number | Errno
  if (core.outputEnded || core.torn) return "EPIPE"
  // A connection's write is under way, and must not be split.
  if (core.outbox?.idle === false) return "ERETRY"
  if (handle.type === "stream" && flags === 0) {
    count = isVectors(payload)
      ? transport.sendAll(payload.filter((chunk) => chunk.length > 0).slice(0, maxVectors))
      : transport.send(payload)
  } else {
    if (transport !== handle) return "ENOTSUP"
    count = handle.sendMessage?.({ payload, address: undefined, control: [] }, flags) ?? "ENOTSUP"
  }
  if (!isErrno(count)) core.countWritten(count)
  return count
}

const scatter = (bytes: Uint8Array, vectors: ReadonlyArray<Uint8Array>): number => {
  let offset = 0
  for (const vector of vectors) {
    const part = bytes.subarray(offset, offset + vector.length)
    if (part.length > 0) vector.set(part)
    offset += part.length
  }
  return offset
}

/** Fills vectors one after another, for as long as each is filled whole. */
const readVectors = (core: Core, vectors: ReadonlyArray<Uint8Array>): number | Errno => {
  let total = 0
  for (const vector of vectors) {
    const count = tryReadInto(core, vector)
    if (isErrno(count)) {
      if (total === 0) return count
      if (count !== "EAGAIN") core.fault ??= count
      break
    }
    total += count
    if (count < vector.length) break
  }
  return total
}

export const tryReceive = (core: Core, into: Uint8Array | ReadonlyArray<Uint8Array>, flags: number): number | Errno => {
  const { handle } = core
  const buffers = isVectors(into) ? into : [into]
  const stream = handle.type === "stream"
  if (stream && flags === 0) return readVectors(core, buffers)
  if (stream && totalLength(buffers) === 0) return 0
  if (core.unread !== undefined && flags === MSG_PEEK) return scatter(concat(core.unread.toReversed()), buffers)
  if (core.transport !== handle || core.unread !== undefined) return "ENOTSUP"
  const request = { count: 1, maxSize: 0, buffers: [buffers.length === 0 ? [noBytes] : buffers], controlSize: 0, flags }
  const messages = handle.receiveMessages?.(request) ?? "ENOTSUP"
  if (isErrno(messages)) return messages
  if (messages[0] === undefined) return endOfInput(core) ?? 0
  if ((flags & MSG_PEEK) === 0) core.countRead(messages[0].size)
  return messages[0].size
}
