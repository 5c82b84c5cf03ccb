/**
 * Messages on a byte stream: by line, by delimiter, or by length prefix.
 *
 * A framing is a view of a connection and keeps no bytes of its own. What follows a frame stays with the connection, so
 * framings and raw reads can take turns on it.
 */
import type * as Effect from "#effect/Effect"
import type * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import type * as Sink from "#effect/Sink"
import type * as Stream from "#effect/Stream"
import type { Connection } from "./Connection.js"
import * as codecs from "./internal/framing/codecs.js"
import { FramedImpl } from "./internal/framing/framed.js"
import { type Checked, integer } from "./internal/input/arguments.js"
import { toBytes } from "./internal/input/bytes.js"
import { oneOf } from "./internal/input/choice.js"
import { coreOf } from "./internal/views/connection.js"
import type { FrameError, FrameWriteError, InvalidArgument, ReadError } from "./SocketError.js"

/** A connection, seen as frames of type `A`. If its options are not valid, its operations give `InvalidArgument`. */
export interface Framed<out A> {
  /**
   * The next frame, or none if the input ends between frames. The socket's time-out covers the whole frame. After
   * `FrameTooLarge`, `UnexpectedEnd`, a time-out or an interruption, every byte can still be read.
   */
  readonly read: Effect.Effect<Option.Option<A>, FrameError>
  /** Waits until `read` would not, and consumes nothing. Race this rather than `read`. */
  readonly readable: Effect.Effect<void, ReadError | InvalidArgument>
  /** The frames, one `read` for each pull. Those that are not pulled stay with the connection. */
  readonly stream: Stream.Stream<A, FrameError>

  /**
   * Writes bytes, or text as UTF-8, as one frame, with the guarantees of `Connection.write`. One over `maxSize` gives
   * `FrameTooLarge`, and one that holds its own delimiter `InvalidArgument`. Nothing of it is then written.
   */
  write(frame: Uint8Array | string): Effect.Effect<void, FrameWriteError>
  /** Several frames in one write. If any is refused, none is written. */
  writeAll(frames: Iterable<Uint8Array | string>): Effect.Effect<void, FrameWriteError>
  /** Writes each element as a frame, and ends the output when its input ends. */
  readonly sink: Sink.Sink<void, Uint8Array | string, never, FrameWriteError>
}

/** What becomes of bytes that the end of input leaves with no delimiter: a last frame, or `UnexpectedEnd`. */
export type Unterminated = "keep" | "fail"

/** Options of `lines`. */
export interface LinesOptions {
  /** The most bytes in a line, without its ending: 64 KiB by default, and 256 MiB at most. */
  readonly maxSize?: number | undefined
  /** What ends a line that is written: LF by default. Reading takes either. */
  readonly ending?: "\n" | "\r\n" | undefined
  /** `keep` by default. Choose `fail` where a command that was cut short must not run. */
  readonly unterminated?: Unterminated | undefined
}

/** Options of `delimited`. */
export interface DelimitedOptions {
  /** The most bytes in a frame, without its delimiter: 1 MiB by default. */
  readonly maxSize?: number | undefined
  /** `fail` by default. */
  readonly unterminated?: Unterminated | undefined
}

/** Options of `lengthPrefixed`. */
export interface LengthPrefixedOptions {
  /** The most bytes in a frame, without its prefix: 1 MiB by default, and never more than the prefix can count. */
  readonly maxSize?: number | undefined
  /** The bytes in the prefix, from 1 to 8: 4 by default. */
  readonly prefixSize?: number | undefined
  /** `big` by default, which is network order. */
  readonly byteOrder?: "big" | "little" | undefined
}

const operation = "frame"
const defaultLineSize = 64 * 1024
const defaultFrameSize = 1024 * 1024
/** Within the longest string that an engine can make. */
const largestLineSize = 256 * 1024 * 1024
/** Bounds the work that a search does for each byte. */
const longestDelimiter = 256

const keepsLast = (unterminated: Unterminated): Checked<boolean> =>
  Result.map(oneOf(operation, "unterminated", unterminated, ["keep", "fail"]), (choice) => choice === "keep")

/**
 * Lines of UTF-8 that end with LF or CRLF, without their endings. Bytes that are not UTF-8 read as U+FFFD. A line to
 * write may not hold LF or end with CR.
 */
export const lines = (connection: Connection, options: LinesOptions = {}): Framed<string> =>
  new FramedImpl(
    coreOf(connection),
    Result.map(
      Result.all([
        integer(operation, "maxSize", options.maxSize ?? defaultLineSize, 1, largestLineSize),
        oneOf(operation, "ending", options.ending ?? "\n", ["\n", "\r\n"]),
        keepsLast(options.unterminated ?? "keep")
      ]),
      ([maxSize, ending, keepLast]) => codecs.lines(maxSize, toBytes(ending), keepLast)
    )
  )

/** Frames that each end with `delimiter`, which has 1 to 256 bytes. A frame that is read is the caller's to keep. */
export const delimited = (
  connection: Connection,
  delimiter: Uint8Array | string,
  options: DelimitedOptions = {}
): Framed<Uint8Array> => {
  const bytes = new Uint8Array(toBytes(delimiter))
  return new FramedImpl(
    coreOf(connection),
    Result.map(
      Result.all([
        integer(operation, "maxSize", options.maxSize ?? defaultFrameSize, 1),
        keepsLast(options.unterminated ?? "fail"),
        integer(operation, "the delimiter's length", bytes.length, 1, longestDelimiter)
      ]),
      ([maxSize, keepLast]) => codecs.delimited(maxSize, bytes, keepLast)
    )
  )
}

/**
 * Frames that each follow their length, an unsigned integer that does not count itself. A length over `maxSize` fails
 * at once, and memory grows only as bytes arrive. A frame that is read is the caller's to keep.
 */
export const lengthPrefixed = (connection: Connection, options: LengthPrefixedOptions = {}): Framed<Uint8Array> =>
  new FramedImpl(
    coreOf(connection),
    Result.map(
      Result.all([
        integer(operation, "maxSize", options.maxSize ?? defaultFrameSize, 1),
        integer(operation, "prefixSize", options.prefixSize ?? 4, 1, 8),
        oneOf(operation, "byteOrder", options.byteOrder ?? "big", ["big", "little"])
      ]),
      ([maxSize, prefixSize, order]) => codecs.lengthPrefixed(maxSize, prefixSize, order === "big")
    )
  )
