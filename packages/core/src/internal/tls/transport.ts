/**
 * TLS as a `Transport` on top of another.
 *
 * Records are read only while somebody asks for plain bytes, and plain bytes are taken only once the records before
 * them have gone. So each direction holds one batch at most, and back-pressure passes through.
 */
import type { Ending, Errno, Transport, Watcher } from "../../Driver.js"
import { Failed, HungUp, Readable, Writable } from "../../Driver.js"
import type { Engine, EngineEvents, Negotiated } from "../../TlsProvider.js"
import { concat, noBytes, totalLength } from "../input/bytes.js"
import { isErrno } from "../socket/errno.js"

/** The most bytes that are decrypted, or encrypted, at a time. */
const batch = 256 * 1024
/** Only answers that a peer provokes, and does not read, can make the backlog this long. */
const maxBacklog = 1024 * 1024
const maxVectors = 1024

/** Serves every connection, but only one at a time: TLS may stand on TLS. */
let spare: Uint8Array | undefined

/** Removes `count` bytes from the front of `chunks`, and gives the chunks that are used up. */
const drop = (chunks: Array<Uint8Array>, count: number): Array<Uint8Array> => {
  let whole = 0
  for (const chunk of chunks) {
    if (count < chunk.length) {
      if (count > 0) chunks[whole] = chunk.subarray(count)
      break
    }
    count -= chunk.length
    whole++
  }
  return chunks.splice(0, whole)
}

export class TlsTransport implements Transport, Watcher, EngineEvents {
  /** Whether anything has come from the peer. */
  heard = false
  /** While `judging`, nothing moves: a peer that is refused never sees the handshake complete. */
  private phase: "handshaking" | "judging" | "open" | "closed" = "handshaking"
  private negotiated: Negotiated | undefined
  private readonly engine: Engine
  private readonly head: Array<Uint8Array>

  private readonly plain: Array<Uint8Array> = []
  /** What a read gives once `plain` is empty. */
  private inputEnd: "end" | Errno | undefined
  /** How the stream underneath ended. The engine may still have something to say first. */
  private lowerEnd: "end" | Errno | undefined
  private failure: Error | undefined

  private readonly backlog: Array<Uint8Array> = []
  private backlogBytes = 0
  /** The stream underneath takes no more for now. At first it holds back what the engine says while it starts. */
  private congested = true
  private outputFault: Errno | undefined
  private closeNotify: "unsent" | "sending" | "sent" = "unsent"

  private watcher: Watcher | undefined
  private watched = 0
  private lowerWatched = 0
  /** Readiness that the watcher has not been told of. It is told when no call is under way. */
  private news = 0
  private calls = 0

  /** `head` was read from `lower` already. It goes to the engine like all that follows it, and never to a reader. */
  constructor(
    private readonly lower: Transport,
    head: ReadonlyArray<Uint8Array>,
    start: (events: EngineEvents) => Engine,
    private readonly allowTruncation: boolean
  ) {
    this.head = [...head]
    this.engine = start(this)
    this.drain()
  }

  get cause(): unknown {
    return this.failure ?? this.lower.cause
  }

  /** One try at the handshake. After it, `admit` or `close`. */
  handshake(): Negotiated | Errno {
    this.pull()
    if (this.negotiated !== undefined && this.outputFault === "ETLS" && this.plain.length === 0) return "ETLS"
    return this.negotiated ?? (this.inputEnd === "end" ? "ETLS" : this.inputEnd ?? "EAGAIN")
  }

  /** The peer has passed. */
  admit(): void {
    if (this.phase !== "judging") return
    this.phase = "open"
    this.negotiated = undefined
    this.drain()
    this.tell(Readable | Writable)
  }

  read(): Uint8Array | Errno {
    const blocked = this.fill()
    if (blocked !== undefined) return blocked === "end" ? noBytes : blocked
    const chunks = this.plain.splice(0)
    if (chunks.length === 1) return chunks[0] ?? noBytes
    const bytes = concat(chunks)
    this.engine.recycle?.(chunks)
    return bytes
  }

  receive(buffer: Uint8Array): number | Errno {
    const blocked = this.fill()
    if (blocked !== undefined) return blocked === "end" ? 0 : blocked
    let count = 0
    for (const chunk of this.plain) {
      const room = buffer.length - count
      if (room === 0) break
      buffer.set(chunk.length > room ? chunk.subarray(0, room) : chunk, count)
      count += Math.min(chunk.length, room)
    }
    const used = drop(this.plain, count)
    this.engine.recycle?.(used)
    return count
  }

  available(): number {
    return this.fill() === undefined ? totalLength(this.plain) : 0
  }

  /** Why there are no plain bytes to give, if there are none. */
  private fill(): "end" | Errno | undefined {
    if (this.phase !== "open") return this.phase === "closed" ? "EBADF" : "EAGAIN"
    this.pull()
    return this.plain.length > 0 ? undefined : this.inputEnd ?? "EAGAIN"
  }

  private get wantsRecords(): boolean {
    return (this.phase === "open" || this.phase === "handshaking") && this.inputEnd === undefined &&
      this.lowerEnd === undefined
  }

  /** Feeds the engine until it gives plain bytes, or the stream underneath has no more for now. */
  private pull(): void {
    if (this.plain.length > 0 || !this.wantsRecords) return
    const buffer = spare ?? new Uint8Array(batch)
    spare = undefined
    this.calls++
    do {
      const early = this.head.shift()
      const count = early?.length ?? this.lower.receive(buffer)
      if (count === "EAGAIN") break
      this.heard = true
      if (!isErrno(count) && count > 0) this.engine.input(early ?? buffer.subarray(0, count))
      else {
        this.lowerEnd = isErrno(count) ? count : "end"
        this.engine.endInput()
      }
    } while (this.plain.length === 0 && this.wantsRecords && (this.head.length > 0 || !this.lower.shouldWait(Readable)))
    this.calls--
    spare = buffer
    // Another reader may be waiting for what this one has taken from underneath.
    this.tell(0)
  }

  private endInput(end: "end" | Errno): void {
    this.inputEnd ??= end
    this.tell(Readable)
  }

  send(bytes: Uint8Array): number | Errno {
    const refused = this.refusal()
    if (refused !== undefined || bytes.length === 0) return refused ?? 0
    const part = bytes.length > batch ? bytes.subarray(0, batch) : bytes
    this.calls++
    this.engine.write(part)
    this.calls--
    return this.outputFault ?? part.length
  }

  sendAll(chunks: ReadonlyArray<Uint8Array>): number | Errno {
    let size = 0
    const beyond = chunks.findIndex((chunk) => (size += chunk.length) > batch)
    const fitting = beyond < 0 ? chunks : chunks.slice(0, beyond)
    return this.refusal() ?? this.send(fitting.length > 1 ? concat(fitting) : chunks[0] ?? noBytes)
  }

  private refusal(): Errno | undefined {
    return this.closeNotify === "unsent" ? this.flush() : "EPIPE"
  }

  flush(): Errno | undefined {
    if (this.phase === "closed") return "EBADF"
    this.drain()
    // As on a plain connection, ending the output to a peer that has gone is no failure.
    if (this.outputFault !== undefined) return this.closeNotify === "unsent" ? this.outputFault : undefined
    return this.isFlushed ? undefined : "EAGAIN"
  }

  private get isFlushed(): boolean {
    return this.phase === "open" && !this.congested && !this.engine.busy
  }

  /** Passes on as many records as the stream underneath takes, and ends it after `close_notify`. */
  private drain(): void {
    if (this.phase === "judging" || this.phase === "closed") return
    const { backlog, lower } = this
    let errno: Errno | undefined
    for (let first = backlog[0]; first !== undefined && errno === undefined; first = backlog[0]) {
      const count = backlog.length === 1 ? lower.send(first) : lower.sendAll(backlog.slice(0, maxVectors))
      if (isErrno(count)) errno = count
      else {
        const sent = drop(backlog, count)
        this.engine.recycle?.(sent)
        this.backlogBytes -= count
      }
    }
    if (errno === undefined && this.closeNotify === "sending" && !this.engine.busy) {
      this.closeNotify = "sent"
      errno = lower.shutdown("write")
    }
    errno ??= lower.flush?.()
    this.congested = errno === "EAGAIN"
    if (errno !== undefined && !this.congested) this.abandonOutput(errno)
    this.watchLower()
  }

  private abandonOutput(errno: Errno): void {
    this.outputFault ??= errno
    this.backlog.length = this.backlogBytes = 0
  }

  shutdown(side: "read" | "write"): Errno | undefined {
    if (this.phase !== "open") return "ENOTCONN"
    this.calls++
    if (side === "read") this.endInput("end")
    else if (this.closeNotify === "unsent") {
      if (this.outputFault === undefined) this.engine.end()
      this.closeNotify = "sending"
      this.drain()
    }
    this.calls--
    return undefined
  }

  poll(): number {
    if (this.phase !== "open") return 0
    const input = this.fill() === "EAGAIN" ? 0 : Readable
    const output = this.flush() === "EAGAIN" ? 0 : Writable
    if (this.inputEnd === undefined) return input | output
    const ending = this.inputEnd !== "end" ? Failed | HungUp : this.closeNotify === "unsent" ? 0 : HungUp
    return input | output | ending | (this.lower.poll() & (Failed | HungUp))
  }

  shouldWait(events: number): boolean {
    const starved = this.phase === "open" && this.plain.length === 0 && this.head.length === 0 && this.wantsRecords
    return events === Readable && starved && this.lower.shouldWait(Readable)
  }

  watch(events: number, watcher: Watcher): void {
    this.watched = events
    this.watcher = watcher
    this.watchLower()
  }

  private watchLower(): void {
    const events = (this.wantsRecords ? this.watched & Readable : 0) | (this.congested ? Writable : 0) |
      this.watched & HungUp
    if (events === this.lowerWatched || this.phase === "closed") return
    this.lowerWatched = events
    this.lower.watch(events, this)
  }

  ready(events: number): void {
    if (this.congested) this.drain()
    const writable = this.isFlushed || this.outputFault !== undefined ? Writable : 0
    this.tell((events & (Readable | Failed | HungUp) ? Readable : 0) | writable | this.watched & HungUp)
  }

  private tell(events: number): void {
    this.news |= events
    if (this.calls > 0 || this.phase === "closed") return
    const news = this.news & this.watched
    this.news = 0
    if (news !== 0) this.watcher?.ready(news)
  }

  close(ending: Ending): void {
    this.phase = "closed"
    this.plain.length = this.backlog.length = 0
    if (this.lowerWatched !== 0) this.lower.watch(0, this)
    this.engine.destroy()
    this.lower.close(ending)
  }

  output(chunks: ReadonlyArray<Uint8Array>): void {
    if (this.phase === "closed" || this.outputFault !== undefined) return
    for (const chunk of chunks) if (chunk.length > 0) this.backlog.push(chunk)
    this.backlogBytes += totalLength(chunks)
    if (!this.congested) this.drain()
    if (this.backlogBytes > maxBacklog) this.failed(new Error("the peer provokes answers and does not read them"))
    else if (this.outputFault !== undefined) this.tell(Writable)
  }

  secured(negotiated: Negotiated): void {
    if (this.phase !== "handshaking") return
    this.phase = "judging"
    this.negotiated = negotiated
    this.tell(Readable)
  }

  data(bytes: Uint8Array): void {
    if (this.phase === "closed" || this.inputEnd !== undefined) return
    this.plain.push(bytes)
    this.tell(Readable)
  }

  ended(notified: boolean): void {
    if (this.inputEnd !== undefined) return
    const early = this.phase === "handshaking"
    if (!early && notified) return this.endInput("end")
    if (this.lowerEnd !== undefined && this.lowerEnd !== "end") return this.endInput(this.lowerEnd)
    // The system reports a reset once, and a write may have been the one to hear of it.
    if (this.outputFault !== undefined && this.outputFault !== "EPIPE") return this.endInput(this.outputFault)
    if (!early && this.allowTruncation) return this.endInput("end")
    const why = early
      ? "the peer closed the connection during the handshake"
      : "the input ended with no close_notify, so it may have been cut short"
    // Node's code for the same event, by which `isTransient` knows it.
    this.failure = Object.assign(new Error(why), { code: "ECONNRESET" })
    this.endInput("ETLS")
  }

  failed(error: Error): void {
    this.failure ??= error
    this.abandonOutput("ETLS")
    this.inputEnd ??= "ETLS"
    this.tell(Readable | Writable)
  }

  idle(): void {
    this.drain()
    if (!this.congested) this.tell(Writable)
  }
}
