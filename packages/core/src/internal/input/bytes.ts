const encoder = new TextEncoder()
// A byte-order mark inside a stream is data.
const decoder = new TextDecoder("utf-8", { ignoreBOM: true })

export const noBytes: Uint8Array = new Uint8Array(0)

/** Text as UTF-8; bytes as they are. */
export const toBytes = (data: Uint8Array | string): Uint8Array => typeof data === "string" ? encoder.encode(data) : data

/** UTF-8 as text, with U+FFFD for what is not valid. */
export const toText = (bytes: Uint8Array): string => decoder.decode(bytes)

export const totalLength = (chunks: ReadonlyArray<Uint8Array>): number => {
  let total = 0
  for (const chunk of chunks) total += chunk.length
  return total
}

/** The chunks in one new buffer. */
export const concat = (chunks: ReadonlyArray<Uint8Array>): Uint8Array => {
  const whole = new Uint8Array(totalLength(chunks))
  let offset = 0
  for (const chunk of chunks) {
    // `set` throws on a detached buffer, which is empty.
    if (chunk.length > 0) whole.set(chunk, offset)
    offset += chunk.length
  }
  return whole
}
