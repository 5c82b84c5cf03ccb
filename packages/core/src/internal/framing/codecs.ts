/** Where frames begin and end, as pure functions of bytes. */
import type { Codec, Decoded, Encoded } from "../../Framing.js"
import { byteLength, textOf, toBytes } from "../input/bytes.js"
import { copyOf } from "../socket/scanning.js"

export type Data = Uint8Array | string

/** A frame's size, or as much of it as is known, which is over the maximum. */
export interface TooLarge {
  readonly tooLarge: number
}

/** A `Codec` that holds its frames to a maximum, which the built-in ones count without their marks. */
export interface Bounded<out A, in W> {
  readonly maxSize: number
  readonly decode: (...input: Parameters<Codec<A, W>["decode"]>) => Decoded<A> | TooLarge
  readonly encode: (frame: W) => Encoded | TooLarge
}

const LF = 0x0a
const CR = 0x0d

/** Text is measured only if it could be too long. */
const excess = (data: Data, maxSize: number): TooLarge | undefined => {
  const size = data.length * 3 <= maxSize ? 0 : byteLength(data)
  return size > maxSize ? { tooLarge: size } : undefined
}

/** A user's codec, under a maximum that counts all of a frame's bytes. */
export const bounded = <A, W>(codec: Codec<A, W>, maxSize: number): Bounded<A, W> => ({
  maxSize,
  decode: (bytes, progress) => {
    const found = codec.decode(bytes, progress)
    const size = "need" in found ? found.need : "size" in found ? found.size : 0
    // A codec that wants one more byte at the end of input has seen all that there is.
    const known = progress.ended ? Math.min(size, bytes.length) : size
    return known > maxSize ? { tooLarge: size } : found
  },
  encode: (frame) => {
    const encoded = codec.encode(frame)
    if (typeof encoded === "string" || ArrayBuffer.isView(encoded)) return excess(encoded, maxSize) ?? encoded
    if ("invalid" in encoded) return encoded
    const size = encoded.reduce((total, chunk) => total + byteLength(chunk), 0)
    return size > maxSize ? { tooLarge: size } : encoded
  }
})

export const lines = (maxSize: number, ending: string, keepLast: boolean): Bounded<string, Data> => ({
  maxSize,
  decode: (bytes, { ended, seen }) => {
    const feed = bytes.indexOf(LF, seen)
    const stop = feed < 0 ? bytes.length : feed
    // A CR with nothing after it yet may be half of an ending, so it does not count against the maximum.
    const size = stop > 0 && bytes[stop - 1] === CR && (feed >= 0 || !ended) ? stop - 1 : stop
    if (size > maxSize) return { tooLarge: size }
    if (feed < 0 && !(ended && keepLast)) return { need: bytes.length + 1 }
    return { frame: textOf(bytes, size), size: feed < 0 ? stop : stop + 1 }
  },
  encode: (line) => {
    const tooLarge = excess(line, maxSize)
    if (tooLarge !== undefined) return tooLarge
    if (typeof line === "string" && !line.includes("\n") && !line.endsWith("\r")) return [line, ending]
    const payload = toBytes(line)
    const feed = payload.indexOf(LF)
    if (feed >= 0) return { invalid: `the line holds a line feed, at byte ${feed}` }
    return payload.at(-1) === CR ? { invalid: "the line ends with a carriage return" } : [payload, ending]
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

export const delimited = (maxSize: number, delimiter: Uint8Array, keepLast: boolean): Bounded<Uint8Array, Data> => ({
  maxSize,
  decode: (bytes, { ended, seen }) => {
    const at = search(bytes, delimiter, Math.max(0, seen - delimiter.length + 1))
    const whole = at + delimiter.length <= bytes.length
    const size = whole || !ended ? at : bytes.length
    if (size > maxSize) return { tooLarge: size }
    if (!whole && !(ended && keepLast)) return { need: bytes.length + 1 }
    return { frame: copyOf(bytes, 0, size), size: whole ? size + delimiter.length : size }
  },
  encode: (frame) => {
    const payload = toBytes(frame)
    if (payload.length > maxSize) return { tooLarge: payload.length }
    for (let at = search(payload, delimiter, 0); at < payload.length; at = search(payload, delimiter, at + 1)) {
      // The delimiter that follows can complete one that the payload's end begins: "a" before "aa".
      if (delimiter.subarray(payload.length - at).every((byte, index) => byte === delimiter[index])) {
        return { invalid: `the frame would be cut by its delimiter, at byte ${at}` }
      }
    }
    return [payload, delimiter]
  }
})
