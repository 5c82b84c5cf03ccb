/** A plain view of a `Buffer`, whose `slice` and `toString` would surprise a reader of any other driver. */
export const plain = (chunk: Uint8Array): Uint8Array => new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.length)
