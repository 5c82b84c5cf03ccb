/** Messages, as far as they can be made of plain bytes. */
import type { Address, Driver } from "effect-sockets"

export const MSG_PEEK = 0x2
const MSG_TRUNC = 0x20

const noBytes = new Uint8Array(0)
const noControl: ReadonlyArray<Driver.RawControl> = []

export const vectorsOf = (payload: Uint8Array | ReadonlyArray<Uint8Array>): ReadonlyArray<Uint8Array> =>
  payload instanceof Uint8Array ? [payload] : payload

export const lengthOf = (chunks: ReadonlyArray<Uint8Array>): number =>
  chunks.reduce((sum, chunk) => sum + chunk.length, 0)

/** Fills `target` from the start of `chunks`, and gives the count. */
export const gather = (chunks: ReadonlyArray<Uint8Array>, target: Uint8Array): number => {
  let offset = 0
  for (const chunk of chunks) {
    const room = target.length - offset
    if (room === 0) break
    if (chunk.length > 0) target.set(chunk.length > room ? chunk.subarray(0, room) : chunk, offset)
    offset += Math.min(chunk.length, room)
  }
  return offset
}

/** The message at `index` of a request's answer. What does not fit is cut, and the message says so. */
export const incoming = (
  request: Driver.ReceiveRequest,
  index: number,
  bytes: Uint8Array,
  address: Address.Address | undefined
): Driver.Incoming => {
  const vectors = request.buffers?.[index]
  let size = vectors === undefined ? Math.min(bytes.length, request.maxSize) : 0
  for (const vector of vectors ?? []) size += gather([bytes.subarray(size)], vector)
  const cut = size < bytes.length
  const payload = vectors !== undefined ? noBytes : cut ? bytes.subarray(0, size) : bytes
  return { payload, size, address, control: noControl, flags: cut ? MSG_TRUNC : 0 }
}

/** A plain view of a `Buffer`, whose `slice` and `toString` would surprise a reader of any other driver. */
export const plain = (chunk: Uint8Array): Uint8Array => new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.length)
