/**
 * Reading until a pure parser has what it needs.
 *
 * Between tries, all that has arrived lies among the socket's put-back bytes. So an interruption, a time-out or a
 * failure loses nothing, and whatever follows the parsed part is there for the next read of any kind.
 */
import * as Effect from "#effect/Effect"
import * as Result from "#effect/Result"
import { failureOf, successOf } from "#effect/results"
import { type Errno, Readable } from "../../Driver.js"
import { type ReadError, UnexpectedEnd } from "../../SocketError.js"
import { noBytes } from "../input/bytes.js"
import type { Core } from "./core.js"
import { counted, isErrno } from "./errno.js"
import { readOperation } from "./reading.js"

/** A value, and how many bytes it took. */
export interface Parsed<out A> {
  readonly value: A
  readonly length: number
}

/**
 * Looks at all the bytes so far. It gives `undefined` if it needs more. `seen` of them were there at its last call.
 * Once `ended`, it must decide. It must also bound its input, by failing.
 */
export type Scanner<out A, out E> = (
  bytes: Uint8Array,
  seen: number,
  ended: boolean
) => Result.Result<Parsed<A>, E> | undefined

/** A scanner that may also give the total that it wants before it is asked again. */
export type Counting<out A, out E> = (...input: Parameters<Scanner<A, E>>) => ReturnType<Scanner<A, E>> | number

/** Buffers that `append` made, whose room past the put-back bytes is free. */
const growable = new WeakSet<ArrayBufferLike>()

/** Doubles its room as it grows, so a peer that sends a byte at a time costs linear time. */
const append = (bytes: Uint8Array, more: Uint8Array): Uint8Array => {
  if (bytes.length === 0) return more
  const length = bytes.length + more.length
  let whole: Uint8Array
  if (growable.has(bytes.buffer) && bytes.byteOffset + length <= bytes.buffer.byteLength) {
    whole = new Uint8Array(bytes.buffer, bytes.byteOffset, length)
  } else {
    whole = new Uint8Array(new ArrayBuffer(length + bytes.length), 0, length)
    whole.set(bytes)
    growable.add(whole.buffer)
  }
  whole.set(more, bytes.length)
  return whole
}

const keep = (core: Core, bytes: Uint8Array): void => {
  if (bytes.length > 0) core.input.hold(bytes)
}

/** Puts back what a scanner's result did not take. */
const settle = <A, E>(core: Core, bytes: Uint8Array, result: Result.Result<Parsed<A>, E>): Effect.Effect<A, E> => {
  if (Result.isFailure(result)) {
    keep(core, bytes)
    return Effect.fail(failureOf(result))
  }
  keep(core, successOf(result).length === bytes.length ? noBytes : bytes.subarray(successOf(result).length))
  return Effect.succeed(successOf(result).value)
}

/** Reads on until the scanner decides. It has already seen `last`, and wants `need` bytes. */
const scanMore = <A, E>(
  core: Core,
  scanner: Counting<A, E>,
  last: Uint8Array,
  need: number
): Effect.Effect<A, E | ReadError> => {
  let seen = last.length
  let woken = false
  // Gives what comes after the bytes in hand: empty at end of input.
  const fetch = (): Uint8Array | Errno => {
    const back = core.input.take()
    if (back !== undefined) return back
    const fresh = !woken && core.waits.timeout > 0 && core.input.shouldWait() ? "EAGAIN" : core.input.fetch()
    woken = fresh === "EAGAIN"
    return fresh
  }
  const decide = (): Effect.Effect<A, E> | Errno => {
    let bytes = core.input.take() ?? noBytes
    // Another reader may have had a turn during the wait.
    if (bytes !== last) seen = need = 0
    let ended = false
    for (;;) {
      if (ended || bytes.length >= need) {
        const result = scanner(bytes, seen, ended)
        if (typeof result === "object") return settle(core, bytes, result)
        seen = bytes.length
        need = result ?? seen + 1
      }
      const more: Uint8Array | Errno = ended ? "EPROTO" : fetch()
      if (isErrno(more)) {
        keep(core, last = bytes)
        return more
      }
      ended = more.length === 0
      if (!ended) bytes = append(bytes, more)
    }
  }
  const attempt = (): Effect.Effect<A, E> | Errno => {
    const before = core.input.count
    const outcome = decide()
    // The driver will not tell another reader that waits about bytes which have left it.
    if (core.input.hasUnread && core.input.count !== before) core.waits.ready(Readable)
    return outcome
  }
  return Effect.flatten(core.retry(readOperation, attempt, { eager: true }))
}

/** Of many frames that came in one chunk, all but the first are found here. It gives what the scanner needs otherwise. */
export const scanInHand = <A, E>(core: Core, scanner: Counting<A, E>): Effect.Effect<A, E> | number => {
  const bytes = core.input.next
  if (bytes === undefined) return 0
  const result = scanner(bytes, 0, false) ?? bytes.length + 1
  if (typeof result === "number") return result
  core.input.take()
  return settle(core, bytes, result)
}

/** The commonest case is spelt out: nothing in hand, no time-out, and all that is wanted in the next chunk. */
export const scan = <A, E>(core: Core, scanner: Counting<A, E>): Effect.Effect<A, E | ReadError> => {
  // How many scans have waited and not tried since. That many go on without asking the driver; see `Core.shouldWait`.
  let waiting = 0
  const scanning: Effect.Effect<A, E | ReadError> = Effect.suspend(() => {
    const { input, waits } = core
    const woken = waiting > 0
    if (woken) waiting--
    const fresh = !input.hasUnread && !core.closed && waits.timeout === Infinity
    if (fresh) {
      // Some scanners are content with no bytes at all.
      const already = woken ? undefined : scanner(noBytes, 0, false)
      if (typeof already === "object") return settle(core, noBytes, already)
      const bytes = !woken && input.shouldWait() ? "EAGAIN" : input.fetch()
      if (bytes === "EAGAIN") {
        waiting++
        return waits.park(scanning)
      }
      if (isErrno(bytes)) return Effect.fail(core.error(readOperation, bytes))
      const atEnd = bytes.length === 0 ? scanner(noBytes, 0, true) : undefined
      if (typeof atEnd === "object") return settle(core, noBytes, atEnd)
      keep(core, bytes)
    }
    const found = scanInHand(core, scanner)
    // The driver will not tell another reader that waits about bytes which have left it.
    if (fresh && input.hasUnread) waits.ready(Readable)
    return typeof found === "number" ? scanMore(core, scanner, input.next ?? noBytes, found) : found
  })
  return scanning
}

/** A part of what was scanned, in memory that the caller may keep, change or transfer. */
export const copyOf = (bytes: Uint8Array, start: number, end: number): Uint8Array =>
  new Uint8Array(bytes.subarray(start, end))

export const exactly = (core: Core, count: number): Effect.Effect<Uint8Array, ReadError | UnexpectedEnd> =>
  scan(core, (bytes, _, ended) => {
    if (bytes.length >= count) return Result.succeed({ value: copyOf(bytes, 0, count), length: count })
    if (!ended) return count
    const detail = `${bytes.length} of ${count} bytes came`
    return Result.fail(counted(new UnexpectedEnd(core.details("read", { detail }))))
  })
