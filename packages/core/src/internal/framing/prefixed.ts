/** Frames that state their length. */
import { toBytes } from "../input/bytes.js"
import type { Bounded, Data } from "./codecs.js"

/** How a length is written. */
export interface Prefix {
  readonly largest: number
  /** The length that starts at `start`, and where it ends. */
  readonly read: (
    bytes: Uint8Array,
    start: number
  ) => { readonly length: number; readonly end: number } | { readonly need: number } | { readonly invalid: string }
  readonly write: (length: number) => Uint8Array
}

export const fixed = (size: number, bigEndian: boolean): Prefix => {
  /** Where a digit of the length stands. The most significant one has rank 0. */
  const place = (rank: number): number => bigEndian ? rank : size - 1 - rank
  return {
    largest: 256 ** size - 1,
    read: (bytes, start) => {
      const end = start + size
      if (bytes.length < end) return { need: end }
      let length = 0
      for (let rank = 0; rank < size; rank++) length = length * 256 + (bytes[start + place(rank)] ?? 0)
      return { length, end }
    },
    write: (length) => {
      const prefix = new Uint8Array(size)
      for (let rank = size - 1, rest = length; rest > 0; rank--, rest >>>= 8) prefix[place(rank)] = rest
      return prefix
    }
  }
}

/** Enough for 64 bits. */
const longestVarint = 10

/** Unsigned LEB128, in its shortest form only, so that a length has one spelling. */
export const varint: Prefix = {
  largest: Infinity,
  read: (bytes, start) => {
    let length = 0
    for (let rank = 0; rank < longestVarint; rank++) {
      const byte = bytes[start + rank]
      if (byte === undefined) return { need: start + rank + 1 }
      length += (byte & 0x7f) * 128 ** rank
      if (byte === 0 && rank > 0) return { invalid: "the varint is padded with a zero" }
      if (byte < 0x80) return { length, end: start + rank + 1 }
    }
    return { invalid: `the varint is longer than ${longestVarint} bytes` }
  },
  write: (length) => {
    const digits: Array<number> = []
    let rest = length
    for (; rest >= 0x80; rest >>>= 7) digits.push(rest & 0x7f | 0x80)
    return Uint8Array.of(...digits, rest)
  }
}

/** A frame is the `offset` bytes before the length, and then the body, whose size is the length plus `adjust`. */
export const lengthPrefixed = (
  limit: number,
  prefix: Prefix,
  offset: number,
  adjust: number
): Bounded<Uint8Array, Data> => {
  const maxSize = Math.min(limit, offset + prefix.largest + adjust)
  return {
    maxSize,
    decode: (bytes) => {
      const found = prefix.read(bytes, offset)
      if (!("length" in found)) return found
      const body = found.length + adjust
      if (body < 0) return { invalid: `a length of ${found.length} gives a body of ${body} bytes` }
      if (offset + body > maxSize) return { tooLarge: offset + body }
      const size = found.end + body
      if (bytes.length < size) return { need: size }
      const frame = new Uint8Array(offset + body)
      if (offset > 0) frame.set(bytes.subarray(0, offset))
      frame.set(bytes.subarray(found.end, size), offset)
      return { frame, size }
    },
    encode: (data) => {
      const frame = toBytes(data)
      const least = offset + Math.max(0, adjust)
      if (frame.length > maxSize) return { tooLarge: frame.length }
      if (frame.length < least) return { invalid: `a frame has at least ${least} bytes, and this has ${frame.length}` }
      const length = prefix.write(frame.length - offset - adjust)
      return offset === 0 ? [length, frame] : [frame.subarray(0, offset), length, frame.subarray(offset)]
    }
  }
}
