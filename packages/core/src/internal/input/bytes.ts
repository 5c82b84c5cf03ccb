const encoder = new TextEncoder()
// A byte-order mark inside a stream is data.
const decoder = new TextDecoder("utf-8", { ignoreBOM: true })

export const noBytes: Uint8Array = new Uint8Array(0)

/** Text as UTF-8; bytes as they are. */
export const toBytes = (data: Uint8Array | string): Uint8Array => typeof data === "string" ? encoder.encode(data) : data

/** UTF-8 as text, with U+FFFD for what is not valid. */
export const toText = (bytes: Uint8Array): string => decoder.decode(bytes)

/** `toText` of the first `size` bytes. A call of the decoder costs more than reading a short line of ASCII by hand. */
export const textOf = (bytes: Uint8Array, size: number): string => {
  if (size <= 64) {
    const codes = new Array<number>(size)
    let bits = 0
    for (let index = 0; index < size; index++) bits |= codes[index] = bytes[index] ?? 0
    if (bits < 0x80) return String.fromCharCode.apply(null, codes)
  }
  return toText(bytes.subarray(0, size))
}

export const totalLength = (chunks: ReadonlyArray<Uint8Array>): number => {
  let total = 0
  for (const chunk of chunks) total += chunk.length
  return total
}

/** Fills `target` from the start of `chunks`, and gives the count. */
export const fillFrom = (chunks: ReadonlyArray<Uint8Array>, target: Uint8Array): number => {
  let offset = 0
  for (const chunk of chunks) {
    const count = Math.min(chunk.length, target.length - offset)
    // `set` throws on a detached buffer, which is empty.
    if (count > 0) target.set(count < chunk.length ? chunk.subarray(0, count) : chunk, offset)
    offset += count
  }
  return offset
}

/** The chunks, or their first `size` bytes, in one new buffer. */
export const concat = (chunks: ReadonlyArray<Uint8Array>, size: number = totalLength(chunks)): Uint8Array => {
  const whole = new Uint8Array(size)
  fillFrom(chunks, whole)
  return whole
}

/** How many bytes it takes, as UTF-8 if it is text. */
export const byteLength = (data: Uint8Array | string): number => toBytes(data).length

/** Text shorter than this is copied by hand if it is ASCII, which costs less than a call of the encoder. */
const shortText = 128

/** Copies data into `target` at `offset`, and gives where it ends, or -1 if it does not fit. */
export const place = (data: Uint8Array | string, target: Uint8Array, offset: number): number => {
  const end = offset + data.length
  if (end > target.length) return -1
  if (typeof data !== "string") {
    if (data.length > 0) target.set(data, offset)
    return end
  }
  if (data.length < shortText) {
    let bits = 0
    for (let index = 0; index < data.length; index++) bits |= target[offset + index] = data.charCodeAt(index)
    if (bits < 0x80) return end
  }
  const { read, written } = encoder.encodeInto(data, target.subarray(offset))
  return read === data.length ? offset + written : -1
}
