/** `Framed`, as a codec on a `Core`. It keeps no bytes of its own: they stay with the connection. */
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import { failureOf, successOf } from "#effect/results"
import type * as Sink from "#effect/Sink"
import type * as Stream from "#effect/Stream"
import { sinkOf, streamOf } from "#effect/streams"
import type { Framed } from "../../Framing.js"
import type { FrameError, FrameWriteError, ReadError } from "../../SocketError.js"
import { FrameTooLarge, InvalidArgument, UnexpectedEnd } from "../../SocketError.js"
import type { Checked } from "../input/arguments.js"
import { toBytes } from "../input/bytes.js"
import type { Core } from "../socket/core.js"
import { counted } from "../socket/errno.js"
import { scan, type Scanner } from "../socket/scanning.js"
import type { Codec } from "./codecs.js"

type Data = Uint8Array | string

const endOfFrames = Result.succeed({ value: Option.none(), length: 0 })
const nothingTaken = Result.succeed({ value: undefined, length: 0 })

const tooLarge = (core: Core, operation: string, size: number, maxSize: number): FrameTooLarge => {
  const detail = `${size} bytes, and maxSize is ${maxSize}`
  return counted(new FrameTooLarge({ ...core.details(operation, { detail }), size, maxSize }))
}

const nextFrame =
  <A>(core: Core, codec: Codec<A>): Scanner<Option.Option<A>, FrameTooLarge | UnexpectedEnd> =>
  (bytes, seen, ended) => {
    if (bytes.length === 0) return ended ? endOfFrames : undefined
    const found = codec.decode(bytes, seen, ended)
    if (found._tag === "Frame") return Result.succeed({ value: Option.some(found.value), length: found.length })
    if (found._tag === "TooLarge") return Result.fail(tooLarge(core, "read frame", found.size, codec.maxSize))
    if (!ended) return undefined
    const detail = `${bytes.length} bytes into a frame`
    return Result.fail(counted(new UnexpectedEnd(core.details("read frame", { detail }))))
  }

/** Writes the frames, or none if one of them is refused. */
const writeFrames = <A>(core: Core, codec: Codec<A>, frames: Iterable<Data>): Effect.Effect<void, FrameWriteError> => {
  const chunks: Array<Uint8Array> = []
  for (const frame of frames) {
    const payload = toBytes(frame)
    if (payload.length > codec.maxSize) return Effect.fail(tooLarge(core, "write frame", payload.length, codec.maxSize))
    const encoded = codec.encode(payload)
    if (typeof encoded === "string") {
      return Effect.fail(counted(new InvalidArgument(core.details("write frame", { detail: encoded }))))
    }
    chunks.push(...encoded)
  }
  return core.output.writeAll(chunks)
}

export class FramedImpl<A> implements Framed<A> {
  readonly read: Effect.Effect<Option.Option<A>, FrameError>
  readonly #core: Core
  readonly #codec: Checked<Codec<A>>

  constructor(core: Core, codec: Checked<Codec<A>>) {
    this.#core = core
    this.#codec = codec
    this.read = Result.isFailure(codec) ? Effect.fail(failureOf(codec)) : scan(core, nextFrame(core, successOf(codec)))
  }

  get readable(): Effect.Effect<void, ReadError | InvalidArgument> {
    return Effect.flatMap(Effect.fromResult(this.#codec), (codec) =>
      scan(
        this.#core,
        (bytes, seen, ended) =>
          ended || codec.decode(bytes, seen, ended)._tag !== "Incomplete" ? nothingTaken : undefined
      ))
  }

  get stream(): Stream.Stream<A, FrameError> {
    return streamOf(this.read)
  }

  write(frame: Data): Effect.Effect<void, FrameWriteError> {
    return this.writeAll([frame])
  }

  writeAll(frames: Iterable<Data>): Effect.Effect<void, FrameWriteError> {
    const all = Array.from(frames)
    return Effect.flatMap(Effect.fromResult(this.#codec), (codec) => writeFrames(this.#core, codec, all))
  }

  get sink(): Sink.Sink<void, Data, never, FrameWriteError> {
    return sinkOf<Data, FrameWriteError>((frames) => this.writeAll(frames), this.#core.output.end)
  }
}
