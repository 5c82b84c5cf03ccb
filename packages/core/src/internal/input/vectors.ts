/** Bytes that are in one buffer or in several. */
import { concat, toBytes, totalLength } from "./bytes.js"

type Buffers = Uint8Array | ReadonlyArray<Uint8Array>

/** The most vectors in a message, and the most messages in a system call: Linux's `UIO_MAXIOV`. */
export const maxVectors = 1024

/** The most that a driver is asked to keep of a message in memory of its own. */
export const largestMaxSize: number = 16 * 1024 * 1024

export const isVectors = (bytes: Buffers): bytes is ReadonlyArray<Uint8Array> => Array.isArray(bytes)

export const isBuffers = (value: unknown): value is Buffers =>
  value instanceof Uint8Array || (Array.isArray(value) && value.every((vector) => vector instanceof Uint8Array))

export const asVectors = (bytes: Buffers): ReadonlyArray<Uint8Array> => isVectors(bytes) ? bytes : [bytes]

export const lengthOf = (bytes: Buffers): number => isVectors(bytes) ? totalLength(bytes) : bytes.length

/** A payload that one system call can take. A stream's may be cut short, as its send may be. */
export const toSendable = (payload: Buffers | string, stream: boolean): Buffers => {
  if (typeof payload === "string") return toBytes(payload)
  if (!isVectors(payload) || payload.length <= maxVectors) return payload
  return stream ? payload.filter((chunk) => chunk.length > 0).slice(0, maxVectors) : concat(payload)
}

/** Copies as much as fits, and gives the count. */
export const scatter = (bytes: Uint8Array, vectors: ReadonlyArray<Uint8Array>): number => {
  let offset = 0
  for (const vector of vectors) {
    const part = bytes.subarray(offset, offset + vector.length)
    if (part.length > 0) vector.set(part)
    offset += part.length
  }
  return offset
}
