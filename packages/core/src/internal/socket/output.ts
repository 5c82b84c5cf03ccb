/**
 * A socket's output: the writes that are under way, how many bytes have gone, and whether more may follow.
 *
 * Most writes fit the kernel's buffer and end in one try. The rest queue, and are sent in turn as room appears, so that
 * no two interleave.
 */
import * as Effect from "#effect/Effect"
import * as Metrics from "#effect/metrics"
import { type Errno, Writable } from "../../Driver.js"
import { type WriteError, WriteInterrupted } from "../../SocketError.js"
import * as SocketMetrics from "../../SocketMetrics.js"
import { concat, noBytes, totalLength } from "../input/bytes.js"
import { maxVectors } from "../input/vectors.js"
import { Deadline, noted, until } from "../wait/waiting.js"
import { counted, isErrno, writing } from "./errno.js"
import type { Link, Operation } from "./link.js"
import type { Waits } from "./waits.js"

export const writeOperation: Operation<WriteError> = { name: "write", family: writing, events: Writable }

/** Up to this size a write takes the short path, and a copy is made of what did not fit. */
const smallWrite = 16 * 1024

type Result = Effect.Effect<void, WriteError>

interface Job {
  /** What is left to send, from `next` on. With none at all, the job ends the output. */
  readonly chunks: Array<Uint8Array> | undefined
  next: number
  started: boolean
  result: Result | undefined
  wake: (() => void) | undefined
}

/** It is made at the first write that has to wait. */
interface Queue {
  readonly jobs: Set<Job>
  unsubscribe: (() => void) | undefined
}

export class Output {
  private queue: Queue | undefined = undefined
  private atEnd = false
  /** Why no write may follow one that failed: the connection has gone, or it is sound and has part of that write. */
  private broken: "lost" | "torn" | undefined = undefined
  private total = 0
  private holder: (() => void) | undefined = undefined

  constructor(private readonly link: Link, private readonly waits: Waits) {}

  get ended(): boolean {
    return this.atEnd
  }

  /** A write did not succeed, and some or all of it has gone nonetheless. No other may follow it. */
  get torn(): boolean {
    return this.broken === "torn"
  }

  /** Nothing more can reach the peer. */
  get shut(): boolean {
    return this.atEnd || this.broken === "lost"
  }

  /** A write is under way. */
  get busy(): boolean {
    return this.queue !== undefined && this.queue.jobs.size > 0
  }

  /** Bytes that went to the transport now would be in their right place. */
  get isClear(): boolean {
    return !this.busy && !this.atEnd && this.broken === undefined && this.holder === undefined && !this.link.closed
  }

  /** How many bytes the transport has taken. */
  get count(): number {
    return this.total
  }

  /** Counts bytes that the transport has taken. */
  sent(bytes: number): void {
    this.total += bytes
    Metrics.update(SocketMetrics.bytesWritten, bytes)
  }

  /** Somebody holds bytes back, to send several writes as one. `send` is called before anything else happens to the output. */
  heldBy(send: () => void): void {
    this.sendHeld()
    this.holder = send
  }

  sendHeld(): void {
    const { holder } = this
    if (holder === undefined) return
    this.holder = undefined
    holder()
  }

  /** Call it only as a step of a running Effect, as with `writeAll` and `writeNow`. */
  write(bytes: Uint8Array): Result {
    return bytes.length <= smallWrite ? this.writeNow(bytes) : this.enqueue([bytes])
  }

  writeAll(chunks: ReadonlyArray<Uint8Array>): Result {
    return totalLength(chunks) <= smallWrite
      ? this.writeNow(concat(chunks))
      : this.enqueue(chunks.filter((chunk) => chunk.length > 0))
  }

  /** Starts to write at once, and is done with `bytes` when it returns. */
  writeNow(bytes: Uint8Array): Result {
    const { link } = this
    this.sendHeld()
    const refused = this.refusal()
    if (refused !== undefined || bytes.length === 0) return refused ?? Effect.void
    let sent = 0
    if (!this.busy && !link.transport.shouldWait(Writable)) {
      const count = link.transport.send(bytes)
      if (!isErrno(count)) this.sent(sent = count)
      else if (count !== "EAGAIN") return this.failed(count, false)
      if (sent === bytes.length) {
        const errno = link.transport.flush?.()
        if (errno === undefined) return Effect.void
        if (errno !== "EAGAIN") return this.failed(errno, true)
      }
    }
    // Not `slice`: on a Buffer that makes no copy.
    const rest = sent === bytes.length ? [] : [new Uint8Array(bytes.subarray(sent))]
    return this.finish(this.add(rest, sent > 0))
  }

  /** Ends the output, after the writes that are under way. */
  get end(): Result {
    return this.enqueue(undefined)
  }

  /** Ends the output now, and only once. A peer that has gone is left for a read or a write to report. */
  shutdown(): Errno | undefined {
    this.sendHeld()
    if (this.atEnd) return undefined
    const errno = this.link.transport.shutdown("write")
    if (errno !== undefined && !(errno === "ENOTCONN" && this.link.isEstablished)) return errno
    this.atEnd = true
    return undefined
  }

  /** Why nothing more may be written, if so. */
  private refusal(): Effect.Effect<never, WriteError> | undefined {
    const { link } = this
    if (link.closed) return link.failClosed("write")
    if (this.torn) return Effect.fail(counted(new WriteInterrupted(link.details("write"))))
    if (this.shut) return Effect.fail(link.error(writeOperation, "EPIPE"))
    return undefined
  }

  /** Queues the caller's own memory. No interruption can come between that and the clean-up which withdraws it. */
  private enqueue(chunks: Array<Uint8Array> | undefined): Result {
    return Effect.uninterruptibleMask((restore) => this.finish(this.add(chunks, false), restore))
  }

  private add(chunks: Array<Uint8Array> | undefined, started: boolean): Job {
    this.sendHeld()
    const job: Job = { chunks, next: 0, started, result: undefined, wake: undefined }
    const queue = this.queue ??= { jobs: new Set(), unsubscribe: undefined }
    queue.jobs.add(job)
    if (queue.jobs.size === 1) this.pump(queue)
    return job
  }

  private finish(job: Job, restore: (wait: Result) => Result = (wait) => wait): Result {
    return job.result ?? Effect.onError(restore(this.outcome(job)), () => Effect.sync(() => this.cancel(job)))
  }

  private outcome(job: Job, written = this.total, deadline = new Deadline(this.waits.timeout)): Result {
    return job.result ?? deadline.remaining((left) => {
      if (job.result !== undefined) return job.result
      if (left <= 0) {
        this.cancel(job)
        return this.link.failTimedOut("write", deadline.millis)
      }
      const change = until((wake) => {
        if (job.result !== undefined) wake()
        job.wake = wake
        return () => job.wake = undefined
      }, deadline)
      return Effect.flatMap(
        noted([this.link.handle], "write", change),
        () => this.total === written ? this.outcome(job, written, deadline) : this.outcome(job)
      )
    })
  }

  /**
   * Withdraws a job that was interrupted or timed out. What a transport has taken cannot be called back, so even a job
   * that it took whole tears the output: its caller would otherwise send it twice.
   */
  private cancel(job: Job): void {
    if (job.started) this.broken ??= "torn"
    if (this.queue?.jobs.delete(job) === true) this.pump(this.queue)
  }

  private pump(queue: Queue): void {
    const { jobs } = queue
    queue.unsubscribe?.()
    queue.unsubscribe = undefined
    const before = this.total
    for (const job of jobs) {
      job.result = this.advance(job)
      if (job.result === undefined) break
      jobs.delete(job)
      job.wake?.()
    }
    if (jobs.size > 0) queue.unsubscribe = this.waits.subscribe(Writable)(() => this.pump(queue))
    // The time-out is for a peer that takes nothing, so progress starts it again.
    if (this.waits.timeout !== Infinity && this.total !== before) jobs.forEach((job) => job.wake?.())
  }

  /** Sends what it can of a job, and gives its result once it has one. */
  private advance(job: Job): Result | undefined {
    const { link } = this
    if (job.chunks === undefined && link.closed) return link.failClosed("endWrite")
    const refused = job.chunks && this.refusal()
    if (refused !== undefined) return refused
    const errno = (job.chunks === undefined ? this.shutdown() : this.send(job, job.chunks)) ?? link.transport.flush?.()
    if (errno === undefined) return Effect.void
    if (errno === "EAGAIN") return undefined
    return this.failed(errno, job.started)
  }

  /** A driver may well take the next write, which must not follow one that had `started`. */
  private failed(errno: Errno, started: boolean): Result {
    const failure = Effect.fail(this.link.error(writeOperation, errno))
    if (started) this.broken ??= this.link.fault === undefined && errno !== "EPIPE" ? "torn" : "lost"
    return failure
  }

  private send(job: Job, chunks: Array<Uint8Array>): Errno | undefined {
    const { transport } = this.link
    for (let first = chunks[job.next]; first !== undefined; first = chunks[job.next]) {
      if (transport.shouldWait(Writable)) return "EAGAIN"
      let count = job.next === chunks.length - 1
        ? transport.send(first)
        : transport.sendAll(chunks.slice(job.next, job.next + maxVectors))
      if (isErrno(count)) return count
      // Only a buffer that was detached while it waited can be empty here.
      if (count === 0 && first.length === 0) return "EFAULT"
      job.started = true
      this.sent(count)
      for (let chunk = chunks[job.next]; chunk !== undefined && count > 0; chunk = chunks[job.next]) {
        if (chunk.length === 0) return "EFAULT"
        // What has gone is let go. V8 may put a job in its old generation, where it outlives its end, and buffers that
        // are held from there cost a full collection every few megabytes.
        if (count < chunk.length) chunks[job.next] = chunk.subarray(count)
        else chunks[job.next++] = noBytes
        count -= chunk.length
      }
    }
    return undefined
  }
}
