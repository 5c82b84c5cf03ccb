/** `Framed`, as a codec on a socket with perhaps a Schema on top. Members are built when they are asked for. */
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import type * as Sink from "#effect/Sink"
import * as Stream from "#effect/Stream"
import { sinkOf, streamOf } from "#effect/streams"
import type { Framed } from "../../Framing.js"
import type { FrameError, FrameWriteError, InvalidArgument, ReadError } from "../../SocketError.js"
import type { Core } from "../socket/core.js"
import { copyOf, type Counting, scan, scanInHand } from "../socket/scanning.js"
import { bindOnAccess } from "../unbound.js"
import type { Bounded, Data } from "./codecs.js"
import { Gathering } from "./gathering.js"
import type { InvalidFrame } from "./invalid.js"
import { encode, scannerOf, some } from "./wire.js"

type Read<A, E, R> = Effect.Effect<Option.Option<A>, FrameError | E, R>
type Write<E, R> = Effect.Effect<void, FrameWriteError | E, R>

interface Reader<out A, out E, out R> {
  readonly read: Read<A, E, R>
  /** Takes the next frame, if all of it has come. */
  readonly inHand: () => Read<A, E, R> | undefined
}

/** What a `Framed` is made of. `E` and `R` are those of its conversions. */
export interface Parts<out A, in W, out E, out R> extends Reader<A, E, R> {
  /** Absent for a `Framed` of somebody else's making. */
  readonly core: Core | undefined
  /** A reader whose frames pass through `convert`. */
  through<B, E2, R2>(convert: (frame: A) => Effect.Effect<B, E2, R2>): Reader<B, E | E2, R | R2>
  readable(): Effect.Effect<void, ReadError | InvalidArgument>
  /** Call it only as a step of a running Effect. With `into`, the frames may be held there. */
  write(frames: ReadonlyArray<W>, into?: Gathering): Write<E, R>
  end(): Write<E, R>
}

const nothingTaken = Result.succeed({ value: undefined, length: 0 })

const unlessShort = <A>(found: A | number): A | undefined => typeof found === "number" ? undefined : found

export class OnSocket<A, W> implements Parts<A, W, InvalidFrame, never> {
  readonly read: Read<A, InvalidFrame, never>
  private readonly scanner: Counting<Option.Option<A>, FrameError | InvalidFrame>

  constructor(readonly core: Core, private readonly codec: Bounded<A, W>) {
    this.scanner = scannerOf(core, codec, some, Option.none())
    this.read = scan(core, this.scanner)
  }

  inHand(): Read<A, InvalidFrame, never> | undefined {
    return unlessShort(scanInHand(this.core, this.scanner))
  }

  /** An interruption while `convert` waits puts the frame's bytes back. */
  through<B, E, R>(convert: (frame: A) => Effect.Effect<B, E, R>): Reader<B, InvalidFrame | E, R> {
    const { codec, core } = this
    const scanner = scannerOf<A, Read<B, E, R>>(core, codec, (frame, bytes, length) => ({
      value: Effect.onInterrupt(
        Effect.asSome(Effect.suspend(() => convert(frame))),
        () => Effect.sync(() => core.input.putBack(copyOf(bytes, 0, length)))
      ),
      length
    }), Effect.succeedNone)
    return {
      read: Effect.flatten(scan(core, scanner)),
      inHand: () => {
        const found = unlessShort(scanInHand(core, scanner))
        return found && Effect.flatten(found)
      }
    }
  }

  readable(): Effect.Effect<void, ReadError> {
    return scan(this.core, (bytes, seen, ended) => {
      if (ended) return nothingTaken
      try {
        const found = bytes.length === 0 ? { need: 1 } : this.codec.decode(bytes, { seen, ended })
        return "need" in found && found.need > bytes.length ? found.need : nothingTaken
      } catch {
        // It is for `read` to report.
        return nothingTaken
      }
    })
  }

  write(frames: ReadonlyArray<W>, into?: Gathering): Write<never, never> {
    const { codec, core } = this
    const chunks: Array<Data> = []
    for (const frame of frames) {
      const refusal = encode(core, codec, frame, chunks)
      if (refusal !== undefined) return Effect.fail(refusal)
    }
    if (into !== undefined) return into.add(chunks)
    const once = new Gathering(core.output)
    const added = once.add(chunks)
    return added === Effect.void ? once.flush() : added
  }

  end(): Write<never, never> {
    return this.core.output.end
  }
}

/** The parts of a `Framed` that has only its public members to offer. */
const wrapping = <A, W, E, R>(framed: Framed<A, W, E, R>): Parts<A, W, E, R> => ({
  core: undefined,
  read: framed.read,
  inHand: () => undefined,
  through: (convert) => ({
    read: Effect.flatMap(
      framed.read,
      (frame) => Option.isNone(frame) ? Effect.succeedNone : Effect.asSome(convert(frame.value))
    ),
    inHand: () => undefined
  }),
  readable: () => framed.readable,
  write: (frames) => frames.length === 1 ? framed.write(frames[0] as W) : framed.writeAll(frames),
  end: () => Stream.run(Stream.empty, framed.sink)
})

/** Every operation fails. */
export const refusing = (error: InvalidArgument, core: Core): Parts<never, unknown, never, never> => {
  const failure = Effect.fail(error)
  const reader = { read: failure, inHand: () => undefined }
  return {
    ...reader,
    core,
    through: () => reader,
    readable: () => failure,
    write: () => failure,
    end: () => core.output.end
  }
}

export const converted = <A, W, E, R, B, E2, R2>(
  inner: Parts<A, W, E, R>,
  decode: (frame: A) => Effect.Effect<B, E2, R2>,
  encode: (value: B) => Effect.Effect<W, E2, R2>
): Parts<B, B, E | E2, R | R2> => ({
  ...inner.through(decode),
  core: inner.core,
  through: (convert) => inner.through((frame) => Effect.flatMap(decode(frame), convert)),
  readable: () => inner.readable(),
  write: (values, into) =>
    Effect.flatMap(Effect.forEach(values, (value) => encode(value)), (frames) => inner.write(frames, into)),
  end: () => inner.end()
})

export class FramedImpl<A, W, E, R> implements Framed<A, W, E, R> {
  static {
    bindOnAccess(this.prototype)
  }

  readonly read: Read<A, E, R>
  readonly #parts: Parts<A, W, E, R>

  constructor(parts: Parts<A, W, E, R>) {
    this.#parts = parts
    this.read = parts.read
  }

  static partsOf<A, W, E, R>(framed: Framed<A, W, E, R>): Parts<A, W, E, R> {
    return framed instanceof FramedImpl ? (framed as FramedImpl<A, W, E, R>).#parts : wrapping(framed)
  }

  get readable(): Effect.Effect<void, ReadError | InvalidArgument> {
    return this.#parts.readable()
  }

  get stream(): Stream.Stream<A, FrameError | E, R> {
    return streamOf(this.read)
  }

  write(frame: W): Write<E, R> {
    return Effect.suspend(() => this.#parts.write([frame]))
  }

  writeAll(frames: Iterable<W>): Write<E, R> {
    const all = Array.from(frames)
    return Effect.suspend(() => this.#parts.write(all))
  }

  get sink(): Sink.Sink<void, W, never, FrameWriteError | E, R> {
    return sinkOf((frames: ReadonlyArray<W>) => this.#parts.write(frames), this.#parts.end())
  }
}
