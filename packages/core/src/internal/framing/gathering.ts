/** Sending several small frames in one system call. */
import * as Effect from "#effect/Effect"
import type { WriteError } from "../../SocketError.js"
import { place, toBytes } from "../input/bytes.js"
import type { Output } from "../socket/output.js"
import type { Data } from "./codecs.js"

/** The most that is held back. */
const capacity = 16 * 1024

/** A buffer is taken only while bytes are held, so nearly always one serves every connection. */
let spare: Uint8Array | undefined

type Sent = Effect.Effect<void, WriteError>

export class Gathering {
  private buffer: Uint8Array | undefined = undefined
  private length = 0
  /** How the last send ended, or the wait for that, until `flush` hands it over. */
  private sent: Sent = Effect.void

  constructor(private readonly output: Output) {}

  get isHolding(): boolean {
    return this.buffer !== undefined
  }

  /** Holds a copy of the chunks. If they do not fit, it sends what it has, and then them. */
  add(chunks: ReadonlyArray<Data>): Sent {
    if (this.sent === Effect.void && this.hold(chunks)) return Effect.void
    const earlier = this.flush()
    const write = (): Sent => this.output.writeAll(chunks.map(toBytes))
    return earlier === Effect.void ? write() : Effect.flatMap(earlier, write)
  }

  /** Sends what is held. The result must be run, and waits until the transport has all of it. */
  flush(): Sent {
    if (this.buffer !== undefined) this.output.sendHeld()
    const { sent } = this
    this.sent = Effect.void
    return sent
  }

  private hold(chunks: ReadonlyArray<Data>): boolean {
    let { buffer, length } = this
    if (buffer === undefined) {
      this.output.heldBy(() => this.send())
      buffer = this.buffer = spare ?? new Uint8Array(capacity)
      spare = undefined
    }
    for (const chunk of chunks) if (length >= 0) length = place(chunk, buffer, length)
    if (length >= 0) this.length = length
    return length >= 0
  }

  private send(): void {
    const { buffer, length } = this
    this.buffer = undefined
    this.length = 0
    if (buffer !== undefined) this.sent = this.output.writeNow(buffer.subarray(0, length))
    spare = buffer
  }
}
