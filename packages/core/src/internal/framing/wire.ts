/** A codec at work on a socket. It keeps no bytes of its own: they stay with the connection. */
import * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import type { FrameError } from "../../SocketError.js"
import { FrameTooLarge, InvalidArgument, UnexpectedEnd } from "../../SocketError.js"
import { quote } from "../input/arguments.js"
import type { Core } from "../socket/core.js"
import { counted } from "../socket/errno.js"
import type { Counting, Parsed } from "../socket/scanning.js"
import type { Bounded, Data } from "./codecs.js"
import { InvalidFrame } from "./invalid.js"

const reading = "read frame"
const writing = "write frame"

const tooLarge = (core: Core, operation: string, size: number, maxSize: number): FrameTooLarge => {
  const detail = `${size} bytes, and maxSize is ${maxSize}`
  return counted(new FrameTooLarge({ ...core.details(operation, { detail }), size, maxSize }))
}

const invalidFrame = (core: Core, reason: string, cause?: unknown): InvalidFrame =>
  counted(
    new InvalidFrame({ ...core.details(reading, { detail: reason, ...cause !== undefined && { cause } }), reason })
  )

const threw = (cause: unknown): string => `the codec threw ${quote(String(cause))}`

/** The next frame; or the total of bytes to wait for. A codec that would make a reader spin gets an error. */
const decode = <A>(
  core: Core,
  codec: Bounded<A, never>,
  bytes: Uint8Array,
  seen: number,
  ended: boolean
): { readonly frame: A; readonly size: number } | number | FrameError | InvalidFrame => {
  try {
    const found = codec.decode(bytes, { seen, ended })
    const { length } = bytes
    if ("size" in found) {
      return Number.isInteger(found.size) && found.size > 0 && found.size <= length
        ? found
        : invalidFrame(core, `the codec gave a size of ${quote(found.size)}, which is not from 1 to ${length}`)
    }
    if ("tooLarge" in found) return tooLarge(core, reading, found.tooLarge, codec.maxSize)
    if ("invalid" in found) return invalidFrame(core, found.invalid)
    if (!(found.need > length)) {
      return invalidFrame(core, `the codec needs ${quote(found.need)} bytes, but it has ${length} already`)
    }
    if (!ended) return found.need
    return counted(new UnexpectedEnd(core.details(reading, { detail: `${length} bytes into a frame` })))
  } catch (cause) {
    return invalidFrame(core, threw(cause), cause)
  }
}

/** Gives `found(frame, bytes)` for the next frame, or `atEnd` if the input ends before one begins. */
export const scannerOf =
  <A, B>(
    core: Core,
    codec: Bounded<A, never>,
    found: (frame: A, bytes: Uint8Array, size: number) => Parsed<B>,
    atEnd: B
  ): Counting<B, FrameError | InvalidFrame> =>
  (bytes, seen, ended) => {
    if (bytes.length === 0) return ended ? Result.succeed({ value: atEnd, length: 0 }) : undefined
    const next = decode(core, codec, bytes, seen, ended)
    if (typeof next === "number") return next
    return next instanceof Error ? Result.fail(next) : Result.succeed(found(next.frame, bytes, next.size))
  }

export const some = <A>(frame: A, _: Uint8Array, length: number): Parsed<Option.Option<A>> => ({
  value: Option.some(frame),
  length
})

const refusal = (core: Core, detail: string, cause?: unknown): InvalidArgument =>
  counted(new InvalidArgument(core.details(writing, { detail, ...cause !== undefined && { cause } })))

/** Adds the bytes of a frame to `chunks`, or gives the codec's refusal. */
export const encode = <W>(
  core: Core,
  codec: Bounded<unknown, W>,
  frame: W,
  chunks: Array<Data>
): FrameTooLarge | InvalidArgument | undefined => {
  try {
    const encoded = codec.encode(frame)
    if (typeof encoded === "string" || ArrayBuffer.isView(encoded)) chunks.push(encoded)
    else if ("invalid" in encoded) return refusal(core, encoded.invalid)
    else if ("tooLarge" in encoded) return tooLarge(core, writing, encoded.tooLarge, codec.maxSize)
    else for (const chunk of encoded) chunks.push(chunk)
    return undefined
  } catch (cause) {
    return refusal(core, threw(cause), cause)
  }
}
