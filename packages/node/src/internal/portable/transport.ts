/** The seam's non-blocking byte stream, on a Node `Duplex`. */
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import { Driver } from "effect-sockets"
import { Socket } from "node:net"
import type { Duplex } from "node:stream"
import { noteBuffer } from "../memory/churn.js"
import { inputDescriptorOf } from "./descriptor.js"
import { errnoOf } from "./errno.js"
import { plain } from "./plain.js"
import { afterLook, Watched } from "./watched.js"

const { Failed, gather, HungUp, lengthOf, Readable, Writable } = Driver

/** The most that waits in Node for a slow peer. */
const maxSend = 256 * 1024
/** Looking at the input without consuming it reads no further ahead than this. */
const maxLookAhead = 64 * 1024

const noBytes = new Uint8Array(0)

/**
 * Input flows only while somebody waits for it: the first chunk that nobody is waiting for pauses the stream. Output
 * has one write under way at most.
 */
export abstract class DuplexTransport<Stream extends Duplex> extends Watched implements Driver.Transport {
  cause: unknown = undefined
  /** Chunks that have arrived, oldest first. */
  protected inbox: Array<Uint8Array> = []
  protected inputEnded = false
  protected fault: Driver.Errno | undefined = undefined
  private flowing = false
  /** It has flowed for long enough that whatever had come before is in the inbox. */
  private current = false

  constructor(protected stream: Stream) {
    super()
    this.attach(stream)
  }

  abstract close(ending: Driver.Ending): void

  protected attach(stream: Stream): void {
    this.stream = stream
    stream.pause()
    stream.on("data", (chunk: unknown) => this.arrived(chunk))
    stream.on("end", () => this.ended())
    stream.on("error", (error) => this.failed(error))
  }

  /** Whether somebody waits for the next chunk. */
  protected get isAwaited(): boolean {
    return (this.watched & Readable) !== 0 && this.inbox.length === 0
  }

  protected arrived(chunk: unknown): void {
    if (!this.isAwaited) {
      this.flowing = this.current = false
      this.stream.pause()
    }
    this.keep(chunk)
    this.notify(Readable)
  }

  /** Puts a chunk of the stream in the inbox. */
  protected keep(chunk: unknown): void {
    const bytes = plain(chunk as Buffer)
    noteBuffer(bytes.length)
    this.inbox.push(bytes)
  }

  protected ended(): void {
    this.inputEnded = true
    this.notify(this.stream.writableEnded ? Readable | Writable : Readable)
  }

  protected failed(error: unknown): void {
    this.fail(errnoOf(error))
  }

  protected fail(errno: Driver.Errno): void {
    if (this.fault !== undefined) return
    this.fault = errno
    // A stream that has failed no longer emits what it had buffered, but still gives it up.
    this.stream.removeAllListeners("data")
    for (let chunk: unknown; this.stream.readableLength > 0 && (chunk = this.stream.read()) !== null;) this.keep(chunk)
    this.notify(Readable | Writable | Failed | HungUp)
  }

  protected ask(): void {
    if (this.flowing) return
    this.flowing = true
    this.stream.resume()
  }

  protected lookAhead(): void {
    if (lengthOf(this.inbox) < maxLookAhead) this.ask()
  }

  catchUp(): Effect.Effect<void> | undefined {
    if (this.current || this.inbox.length > 0 || this.starved() !== "EAGAIN") return undefined
    const { stream } = this
    return Fibers.park((resume) => {
      const done = (lasts: boolean) => (): void => {
        this.current = lasts && this.flowing
        resume(Effect.void)
      }
      // Where the system cannot be asked, only the event loop has news, so every look waits for it.
      if (stream instanceof Socket) setImmediate(() => afterLook(done(inputDescriptorOf(stream) !== undefined)))
      else process.nextTick(() => process.nextTick(done(true)))
    })
  }

  /** Why the inbox is empty; nothing at the end of input. */
  protected starved(): Driver.Errno | undefined {
    if (this.inputEnded) return undefined
    // Node drops the unread input of a stream whose write has failed, so that is no clean end.
    if (this.fault !== undefined) return this.fault === "EPIPE" ? "ECONNRESET" : this.fault
    this.ask()
    return "EAGAIN"
  }

  read(): Uint8Array | Driver.Errno {
    return this.inbox.shift() ?? this.starved() ?? noBytes
  }

  receive(buffer: Uint8Array): number | Driver.Errno {
    if (this.inbox.length === 0) return this.starved() ?? 0
    const count = gather(this.inbox, buffer)
    this.consume(count)
    return count
  }

  protected consume(count: number): void {
    const { inbox } = this
    for (let first = inbox[0]; first !== undefined && count > 0; first = inbox[0]) {
      if (count < first.length) inbox[0] = first.subarray(count)
      else inbox.shift()
      count -= first.length
    }
  }

  send(bytes: Uint8Array): number | Driver.Errno {
    return this.obstacle() ?? this.write(bytes)
  }

  sendAll(chunks: ReadonlyArray<Uint8Array>): number | Driver.Errno {
    return this.obstacle() ?? this.write(chunks)
  }

  private obstacle(): Driver.Errno | undefined {
    return this.fault ?? (!this.stream.writable ? "EPIPE" : this.stream.writableLength > 0 ? "EAGAIN" : undefined)
  }

  /** Starts a write on a stream that has none under way. */
  protected write(bytes: Uint8Array | ReadonlyArray<Uint8Array>): number | Driver.Errno {
    const { stream } = this
    const size = Math.min(lengthOf(bytes), maxSend)
    if (size === 0) return 0
    // A stream does not say beforehand whether it will keep the bytes, so it gets a copy, which shares no memory.
    const copy = Buffer.allocUnsafeSlow(size)
    gather(bytes, copy)
    stream.write(copy, this.written)
    if (stream.errored) this.failed(stream.errored)
    return this.fault ?? size
  }

  private readonly written = (error?: Error | null): void => {
    if (error) this.failed(this.stream.errored ?? error)
    else this.notify(Writable)
  }

  flush(): Driver.Errno | undefined {
    const { stream } = this
    if (stream.writableFinished) return undefined
    return this.fault ?? (stream.writableLength > 0 || stream.writableEnded ? "EAGAIN" : undefined)
  }

  shutdown(side: "read" | "write"): Driver.Errno | undefined {
    if (side === "read") this.inputEnded = true
    else if (this.fault !== undefined) return "ENOTCONN"
    else if (!this.stream.writableEnded) this.stream.end(this.written)
    return undefined
  }

  poll(): number {
    if (this.fault !== undefined) return Readable | Writable | Failed | HungUp
    if (this.inbox.length === 0) this.ask()
    return (this.inbox.length > 0 || this.inputEnded ? Readable : 0) |
      (this.stream.writableLength === 0 ? Writable : 0) |
      (this.inputEnded && this.stream.writableEnded ? HungUp : 0)
  }

  available(): number | Driver.Errno {
    this.lookAhead()
    return lengthOf(this.inbox)
  }

  override watch(events: number, watcher: Driver.Watcher): void {
    super.watch(events, watcher)
    if (this.isAwaited) this.ask()
    // Node finds the end of a connection only by reading up to it.
    else if ((events & HungUp) !== 0) this.lookAhead()
  }
}
