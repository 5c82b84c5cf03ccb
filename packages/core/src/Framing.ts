/**
 * Messages on a byte stream: by line, by delimiter, by length, or by a codec of your own.
 *
 * A framing is a view of a connection and keeps no bytes of its own. What follows a frame stays with the connection, so
 * framings and raw reads can take turns on it.
 */
import type * as Effect from "#effect/Effect"
import type * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import * as Schema from "#effect/Schema"
import type * as Sink from "#effect/Sink"
import type * as Stream from "#effect/Stream"
import type { NoInfer } from "#effect/Types"
import type { Connection } from "./Connection.js"
import * as codecs from "./internal/framing/codecs.js"
import { converted, FramedImpl, OnSocket, type Parts, refusing } from "./internal/framing/framed.js"
import type { InvalidFrame } from "./internal/framing/invalid.js"
import * as prefixed from "./internal/framing/prefixed.js"
import * as responding from "./internal/framing/respond.js"
import { type Checked, integer } from "./internal/input/arguments.js"
import { toBytes } from "./internal/input/bytes.js"
import { oneOf } from "./internal/input/choice.js"
import { coreOf } from "./internal/views/connection.js"
import type { FrameError, FrameWriteError, InvalidArgument, ReadError } from "./SocketError.js"

export * from "./internal/framing/invalid.js"

/**
 * A connection, seen as frames: it reads `A` and writes `W`. `E` and `R` are what a codec or a Schema adds. If its
 * options are not valid, its operations give `InvalidArgument`.
 */
export interface Framed<out A, in W = Uint8Array | string, out E = never, out R = never> {
  /**
   * The next frame, or none if the input ends between frames. The socket's time-out covers the whole frame. After
   * `FrameTooLarge`, `InvalidFrame`, `UnexpectedEnd`, a time-out or an interruption, every byte can still be read.
   */
  readonly read: Effect.Effect<Option.Option<A>, FrameError | E, R>
  /** Waits until a whole frame has come, or until `read` would fail or end. It consumes nothing: race this, not `read`. */
  readonly readable: Effect.Effect<void, ReadError | InvalidArgument>
  /** The frames, one `read` for each pull. Those that are not pulled stay with the connection. */
  readonly stream: Stream.Stream<A, FrameError | E, R>

  /**
   * Writes one frame, with the guarantees of `Connection.write`; text goes as UTF-8. One over `maxSize` gives
   * `FrameTooLarge`, and one that would not read back as one frame `InvalidArgument`. Nothing of it is then written.
   */
  write(frame: W): Effect.Effect<void, FrameWriteError | E, R>
  /** Several frames in one write. If any is refused, none is written. */
  writeAll(frames: Iterable<W>): Effect.Effect<void, FrameWriteError | E, R>
  /** Writes each element as a frame, and ends the output when its input ends. */
  readonly sink: Sink.Sink<void, W, never, FrameWriteError | E, R>
}

/**
 * What a codec finds at the start of some bytes: a frame that takes `size` of them; that it wants `need` bytes in all
 * before it is asked again; or the reason why they are no frame.
 */
export type Decoded<A> =
  | { readonly frame: A; readonly size: number }
  | { readonly need: number }
  | { readonly invalid: string }

/** The bytes of a frame, whole or in pieces, with text for its UTF-8; or the reason why it cannot be written. */
export type Encoded = Uint8Array | string | ReadonlyArray<Uint8Array | string> | { readonly invalid: string }

/** A wire format, as two pure functions. It reads `A` and writes `W`, as a server reads requests and writes replies. */
export interface Codec<out A, in W = A> {
  /**
   * Looks at the start of `bytes`, which are never empty. It may keep a part of them, but not change them. `seen` is how
   * many of them it was shown at its last call for this frame, so a search can go on from there; `ended` says that no
   * more will come. A frame may be decoded more than once, as by `readable` and then `read`, so keep no state here.
   */
  readonly decode: (bytes: Uint8Array, progress: { readonly seen: number; readonly ended: boolean }) => Decoded<A>
  /** A refusal, or a throw, fails the write with `InvalidArgument`. */
  readonly encode: (frame: W) => Encoded
}

/** Options of `make`. */
export interface Options {
  /** The most bytes that a frame takes on the wire, header included: 1 MiB by default. */
  readonly maxSize?: number | undefined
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

/** Options of `lengthPrefixed`, for a length that does not come first, does not count just the body, or is a varint. */
export interface HeaderOptions extends Omit<LengthPrefixedOptions, "prefixSize"> {
  /** From 1 to 8 bytes, 4 by default; or `varint`: unsigned LEB128 in its shortest form, of 10 bytes at most. */
  readonly prefixSize?: number | "varint" | undefined
  /** How many bytes come before the length, such as a type: none by default. They start the frame, and the body follows. */
  readonly offset?: number | undefined
  /** Added to the length to give the size of the body: 0 by default. For a length of 4 bytes that counts itself, -4. */
  readonly adjust?: number | undefined
}

const operation = "frame"
const defaultLineSize = 64 * 1024
const defaultFrameSize = 1024 * 1024
/** Within the longest string that an engine can make. */
const largestLineSize = 256 * 1024 * 1024
/** Bounds the work that a search does for each byte. */
const longestDelimiter = 256

/** `E` is `never` for a codec that finds no bytes invalid. */
const framed = <A, W, E extends InvalidFrame = never>(
  connection: Connection,
  codec: Checked<codecs.Bounded<A, W>>
): Framed<A, W, E> =>
  new FramedImpl(Result.match(codec, {
    onSuccess: (codec) =>
      new OnSocket(coreOf(connection), codec) as Parts<A, W, InvalidFrame, never> as Parts<A, W, E, never>,
    onFailure: (error): Parts<A, W, E, never> => refusing(error, coreOf(connection))
  }))

const keepsLast = (unterminated: Unterminated): Checked<boolean> =>
  Result.map(oneOf(operation, "unterminated", unterminated, ["keep", "fail"]), (choice) => choice === "keep")

const prefixOf = ({ byteOrder = "big", prefixSize = 4 }: HeaderOptions): Checked<prefixed.Prefix> =>
  Result.flatMap(
    oneOf(operation, "byteOrder", byteOrder, ["big", "little"]),
    (order) =>
      prefixSize === "varint"
        ? Result.succeed(prefixed.varint)
        : Result.map(
          integer(operation, "prefixSize", prefixSize, 1, 8),
          (size) => prefixed.fixed(size, order === "big")
        )
  )

/**
 * Lines of UTF-8 that end with LF or CRLF, without their endings. Bytes that are not UTF-8 read as U+FFFD. A line to
 * write may not hold LF or end with CR.
 */
export const lines = (connection: Connection, options: LinesOptions = {}): Framed<string> =>
  framed(
    connection,
    Result.map(
      Result.all([
        integer(operation, "maxSize", options.maxSize ?? defaultLineSize, 1, largestLineSize),
        oneOf(operation, "ending", options.ending ?? "\n", ["\n", "\r\n"]),
        keepsLast(options.unterminated ?? "keep")
      ]),
      ([maxSize, ending, keepLast]) => codecs.lines(maxSize, ending, keepLast)
    )
  )

/** Frames that each end with `delimiter`, which has 1 to 256 bytes. A frame that is read is the caller's to keep. */
export const delimited = (
  connection: Connection,
  delimiter: Uint8Array | string,
  options: DelimitedOptions = {}
): Framed<Uint8Array> => {
  const bytes = new Uint8Array(toBytes(delimiter))
  return framed(
    connection,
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
 * Frames that each follow their length, an unsigned integer that by default does not count itself. A length over
 * `maxSize` fails at once, and memory grows only as bytes arrive. A frame that is read is the caller's to keep.
 *
 * With `offset`, `adjust` or a varint, a negative size or an overlong varint gives `InvalidFrame`.
 */
export const lengthPrefixed: {
  (
    connection: Connection,
    options?: LengthPrefixedOptions & { readonly offset?: undefined; readonly adjust?: undefined }
  ): Framed<Uint8Array>
  (connection: Connection, options: HeaderOptions): Framed<Uint8Array, Uint8Array | string, InvalidFrame>
  // Last, since this is the one that counts where the function is passed as a value.
  (connection: Connection, options?: LengthPrefixedOptions): Framed<Uint8Array>
} = (connection: Connection, { adjust = 0, offset = 0, ...options }: HeaderOptions = {}): Framed<Uint8Array> =>
  framed(
    connection,
    Result.flatMap(
      integer(operation, "maxSize", options.maxSize ?? defaultFrameSize, 1),
      (maxSize) =>
        Result.map(
          Result.all([
            prefixOf(options),
            integer(operation, "offset", offset, 0, maxSize),
            integer(operation, "adjust", adjust, -(2 ** 31 - 1))
          ]),
          ([prefix]) => prefixed.lengthPrefixed(maxSize, prefix, offset, adjust)
        )
    )
  )

/**
 * Frames by a codec of your own, with the promises of the built-in ones. A `need` or a `size` over `maxSize` gives
 * `FrameTooLarge` at once. A codec that throws, takes no bytes, or needs no more than it has gives `InvalidFrame`.
 */
export const make = <A, W = A>(
  connection: Connection,
  codec: Codec<A, W>,
  options: Options = {}
): Framed<A, W, InvalidFrame> =>
  framed(
    connection,
    Result.map(
      integer(operation, "maxSize", options.maxSize ?? defaultFrameSize, 1),
      (maxSize) => codecs.bounded(codec, maxSize)
    )
  )

/**
 * Values in place of frames, through a Schema from one to the other. A frame that the Schema refuses fails that read and
 * is used up, so the next read goes on after it. A value that it refuses is not written.
 */
export const schema = <A, W, E, R, T, I extends A & W, RD = never, RE = never>(
  framed: Framed<A, W, E, R>,
  schema: Schema.Codec<T, I, RD, RE>
): Framed<T, T, E | Schema.SchemaError, R | RD | RE> =>
  new FramedImpl(converted<A, W, E, R, T, Schema.SchemaError, RD | RE>(
    FramedImpl.partsOf(framed),
    Schema.decodeUnknownEffect(schema),
    Schema.encodeEffect(schema)
  ))

/**
 * Answers each frame in turn, until the input ends or `answer` closes the connection. A reply of `undefined` sends nothing.
 *
 * While more frames are in hand, up to 16 KiB of replies are gathered into one write. They are sent before anything
 * waits, `answer` included, before a failure is passed on, and before any other write or a close.
 *
 * With `until`, such as `Service.draining`, it also ends when it would have to wait for a frame and that has ended.
 */
export const respond = <A, W, E, R, HE, HR>(
  framed: Framed<A, W, E, R>,
  answer: (frame: A) => Effect.Effect<NoInfer<W> | undefined | void, HE, HR>,
  options: { readonly until?: Effect.Effect<unknown> | undefined } = {}
): Effect.Effect<void, FrameError | FrameWriteError | E | HE, R | HR> =>
  responding.respond(FramedImpl.partsOf(framed), answer, options.until)
