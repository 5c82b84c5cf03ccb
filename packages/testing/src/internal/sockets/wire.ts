/**
 * One direction of a TCP connection: segments cross a path in order, however the path treats them.
 *
 * The simulator knows at once which packet it dropped, so no acknowledgements are sent. A dropped segment, and all
 * behind it, wait for a retransmission on Linux's schedule. There is no congestion control and no Nagle delay.
 */
import type { Address } from "effect-sockets"
import type { DropReason, SegmentKind } from "../../Trace.js"
import { Fifo } from "../fifo.js"
import type { Path } from "../net/links.js"
import type { World } from "../net/world.js"
import { type Micros, millisecond, second, type Timer } from "../time/timers.js"
import { noBytes } from "./buffers.js"

export interface Segment {
  readonly kind: SegmentKind
  readonly payload: Uint8Array
  /** How many bytes of data the sender had sent before, and had received. */
  readonly offset: number
  readonly received: number
  /** How many bytes in all the sender has room for. */
  readonly limit: number
  /** It is handed over only together with the next. */
  joined: boolean
}

/** The socket that sends on a wire. */
export interface Sender {
  readonly local: Address.Inet
  /** How long segments may go unacknowledged. */
  readonly patience: Micros
  /** The segment has reached the other host. False if that dropped it. */
  handOver(segment: Segment): boolean
  /** More may be sent now. */
  resume(): void
  /** Sends a segment that only asks for an answer. False if it is dropped. */
  probe(): boolean
  timedOut(): void
}

const firstRetry = 200 * millisecond
const firstSynRetry = second
const longestRetry = 120 * second
/** At most this many segments are merged, so that a steady stream is not held up for ever. */
const longestMerge = 8

const bare = (kind: SegmentKind, offset: number, received: number): Segment => ({
  kind,
  payload: noBytes,
  offset,
  received,
  limit: 0,
  joined: false
})

export class Wire {
  private readonly queue = new Fifo<Segment>()
  private flushing = false
  private inFlight = 0
  private lastArrival: Micros = 0
  private lastData: Segment | undefined = undefined
  private merged = 0
  private readonly early: Array<() => void> = []
  private retry: Timer | undefined = undefined
  private stalledSince: Micros | undefined = undefined
  private backOff: Micros = 0
  private stopped = false

  constructor(
    private readonly world: World,
    private readonly sender: Sender,
    private readonly destination: Address.Inet,
    readonly path: Path,
    readonly back: Path
  ) {}

  /** A segment waits for its retransmission, so any other would have to wait too. */
  get blocked(): boolean {
    return this.queue.length > 0
  }

  /** Nothing is left to send or to retransmit. */
  get idle(): boolean {
    return this.queue.length === 0 && this.retry === undefined
  }

  send(segment: Segment): void {
    const waiting = this.blocked
    let rest = segment
    while (rest.payload.length > 1 && this.world.chance(this.path.rule.split)) {
      const cut = 1 + this.world.below(rest.payload.length - 1)
      this.queue.push({ ...rest, payload: rest.payload.subarray(0, cut) })
      rest = { ...rest, payload: rest.payload.subarray(cut), offset: rest.offset + cut }
    }
    this.queue.push(rest)
    if (!waiting) this.flush()
  }

  /** Sends a segment that is never retransmitted, even after `stop`. False if it is dropped. */
  sendOnce(kind: "reset" | "probe", offset: number, received: number): boolean {
    const segment = bare(kind, offset, received)
    const dropped = this.path.dropsNext()
    if (dropped === undefined) this.carry(segment)
    else this.record(segment, this.world.time.now, dropped)
    return dropped === undefined
  }

  /** Answers a SYN with a reset, which the caller has found will not be dropped. */
  refuse(): void {
    this.carry(bare("reset", 0, 0))
  }

  /** Drops what has not left. */
  stop(): void {
    this.stopped = true
    this.queue.clear()
    if (this.retry !== undefined) this.world.time.cancel(this.retry)
    this.retry = undefined
  }

  private flush(): void {
    // A segment that arrives at once may be answered at once, and that answered in turn.
    if (this.flushing) return
    this.flushing = true
    for (let segment = this.queue.at(0); segment !== undefined; segment = this.queue.at(0)) {
      const dropped = this.path.dropsNext()
      if (dropped !== undefined) {
        this.record(segment, this.world.time.now, dropped)
        this.stall(segment)
        break
      }
      this.queue.shift()
      if (this.back.obstacle !== undefined) this.stall(segment)
      else if (segment.kind !== "syn" && this.retry === undefined) this.stalledSince = undefined
      this.carry(segment)
      // A SYN that was turned away at once is back in the queue.
      if (this.queue.at(0) === segment) break
    }
    this.flushing = false
    this.sender.resume()
  }

  private carry(segment: Segment): void {
    const { path, world } = this
    const { merge, split } = path.rule
    const sentAt = world.time.now
    const data = segment.kind === "data"
    if (data && this.lastData !== undefined && this.merged < longestMerge && world.chance(merge)) {
      this.lastData.joined = true
      this.merged++
    } else this.merged = 1
    this.lastData = data ? segment : undefined
    this.lastArrival = Math.max(this.lastArrival, path.book(segment.payload.length))
    const atOnce = this.inFlight++ === 0 && merge === 0 && split === 0
    path.carry(this.lastArrival, atOnce, () => {
      this.inFlight--
      if (this.lastData === segment) this.lastData = undefined
      if (segment.joined) return void this.early.push(() => this.arrive(segment, sentAt))
      if (this.early.length > 0) this.early.splice(0).forEach((arrive) => arrive())
      this.arrive(segment, sentAt)
    })
  }

  private arrive(segment: Segment, sentAt: Micros): void {
    const { up } = this.path.to
    this.record(segment, sentAt, up ? undefined : "host down")
    if ((up && this.sender.handOver(segment)) || this.stopped) return
    // Only a SYN can still find somebody to talk to. For the rest, the probe that follows the stall finds the reset.
    if (segment.kind === "syn") this.queue.push(segment)
    this.stall(segment)
  }

  /** Notes that a segment will not be acknowledged, and plans the next try. */
  stall(segment: Segment | undefined): void {
    if (this.retry !== undefined || this.stopped) return
    const { time } = this.world
    if (this.stalledSince === undefined) {
      this.stalledSince = time.now
      const opening = segment?.kind === "syn" || segment?.kind === "syn-ack"
      this.backOff = opening ? firstSynRetry : firstRetry + this.path.rule.latency + this.back.rule.latency
    }
    const end = this.stalledSince + this.sender.patience
    this.retry = time.at(Math.max(time.now, Math.min(time.now + this.backOff, end)), () => {
      this.retry = undefined
      if (time.now >= end) return this.sender.timedOut()
      this.backOff = Math.min(this.backOff * 2, longestRetry)
      if (this.blocked) this.flush()
      else if (this.back.obstacle !== undefined || !this.sender.probe()) this.stall(undefined)
      else {
        this.stalledSince = undefined
        this.sender.resume()
      }
    })
  }

  private record(segment: Segment, sentAt: Micros, dropped: DropReason | undefined): void {
    this.world.trace?.packet(this.path, this.sender.local, this.destination, segment.payload, sentAt, dropped, segment)
  }
}
