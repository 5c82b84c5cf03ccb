/** Where frames begin and end, as pure functions of bytes. */
import { toText } from "../input/bytes.js"
import { copyOf } from "../socket/scanning.js"

/** What the bytes so far hold. A frame and its marks take `length` of them. */
export type Found<A> =
  | { readonly _tag: "Frame"; readonly value: A; readonly length: number }
  | { readonly _tag: "TooLarge"; readonly size: number }
  | { readonly _tag: "Incomplete" }

export interface Codec<A> {
  readonly maxSize: number
  /** Looks for a frame at the start of `bytes`. The first `seen` of them are known to be incomplete. */
  readonly decode: (bytes: Uint8Array, seen: number, ended: boolean) => Found<A>
  /** The chunks that carry a payload of at most `maxSize` bytes, or why it would not read back as one frame. */
  readonly encode: (payload: Uint8Array) => ReadonlyArray<Uint8Array> | string
}

const LF = 0x0a
const CR = 0x0d
const incomplete: Found<never> = { _tag: "Incomplete" }

export const lines = (maxSize: number, ending: Uint8Array, keepLast: boolean): Codec<string> => ({
  maxSize,
  decode: (bytes, seen, ended) => {
    const feed = bytes.indexOf(LF, seen)
    const stop = feed < 0 ? bytes.length : feed
    // A CR with nothing after it yet may be half of an ending, so it does not count against the maximum.
    const size = stop > 0 && bytes[stop - 1] === CR && (feed >= 0 || !ended) ? stop - 1 : stop
    if (size > maxSize) return { _tag: "TooLarge", size }
    if (feed < 0 && !(ended && keepLast)) return incomplete
    return { _tag: "Frame", value: toText(bytes.subarray(0, size)), length: feed < 0 ? stop : stop + 1 }
  },
  encode: (payload) => {
    const feed = payload.indexOf(LF)
    if (feed >= 0) return `the line holds a line feed, at byte ${feed}`
    return payload.at(-1) === CR ? "the line ends with a carriage return" : [payload, ending]
  }
})

/** Where the delimiter next starts, even if the end of `bytes` cuts it short; else their length. */
const search = (bytes: Uint8Array, delimiter: Uint8Array, from: number): number => {
  const first = delimiter[0] ?? 0
  for (let at = bytes.indexOf(first, from); at >= 0; at = bytes.indexOf(first, at + 1)) {
    const room = Math.min(delimiter.length, bytes.length - at)
    let same = 1
    while (same < room && bytes[at + same] === delimiter[same]) same++
    if (same === room) return at
  }
  return bytes.length
}

export const delimited = (maxSize: number, delimiter: Uint8Array, keepLast: boolean): Codec<Uint8Array> => ({
  maxSize,
  decode: (bytes, seen, ended) => {
    const at = search(bytes, delimiter, Math.max(0, seen - delimiter.length + 1))
    const whole = at + delimiter.length <= bytes.length
    const size = whole || !ended ? at : bytes.length
    if (size > maxSize) return { _tag: "TooLarge", size }
    if (!whole && !(ended && keepLast)) return incomplete
    return { _tag: "Frame", value: copyOf(bytes, 0, size), length: whole ? size + delimiter.length : size }
  },
  encode: (payload) => {
    for (let at = search(payload, delimiter, 0); at < payload.length; at = search(payload, delimiter, at + 1)) {
      // The delimiter that follows can complete one that the payload's end begins: "a" before "aa".
      if (delimiter.subarray(payload.length - at).every((byte, index) => byte === delimiter[index])) {
        return `the frame would be cut by its delimiter, at byte ${at}`
      }
    }
    return [payload, delimiter]
  }
})

export const lengthPrefixed = (limit: number, prefixSize: number, bigEndian: boolean): Codec<Uint8Array> => {
  const maxSize = Math.min(limit, 256 ** prefixSize - 1)
  /** Where a digit of the length stands. The most significant one has rank 0. */
  const place = (rank: number): number => bigEndian ? rank : prefixSize - 1 - rank
  return {
    maxSize,
    decode: (bytes) => {
      if (bytes.length < prefixSize) return incomplete
      let size = 0
      for (let rank = 0; rank < prefixSize; rank++) size = size * 256 + (bytes[place(rank)] ?? 0)
      if (size > maxSize) return { _tag: "TooLarge", size }
      const length = prefixSize + size
      return bytes.length < length ? incomplete : { _tag: "Frame", value: copyOf(bytes, prefixSize, length), length }
    },
    encode: (payload) => {
      const prefix = new Uint8Array(prefixSize)
      for (let rank = prefixSize - 1, rest = payload.length; rest > 0; rank--, rest >>>= 8) prefix[place(rank)] = rest
      return [prefix, payload]
    }
  }
}
