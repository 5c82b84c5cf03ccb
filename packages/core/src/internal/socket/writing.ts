/**
 * Writing all of something to a stream.
 *
 * Most writes fit the kernel's buffer and end in one try. The rest queue in the socket's outbox, which sends them in
 * turn as room appears, so that no two interleave.
 */
import * as Effect from "#effect/Effect"
import { type Errno, Writable } from "../../Driver.js"
import { type WriteError, WriteInterrupted } from "../../SocketError.js"
import { concat, noBytes, totalLength } from "../input/bytes.js"
import { Deadline, noted, until } from "../wait/waiting.js"
import { type Core, isErrno, type Operation, type Outbox } from "./core.js"
import { counted, writing } from "./errno.js"

const writeOperation: Operation<WriteError> = { name: "write", family: writing, events: Writable }

/** Up to this size a write takes the short path, and a copy is made of what did not fit. */
const smallWrite = 16 * 1024
const maxVectors = 1024

type Result = Effect.Effect<void, WriteError>

interface Job {
  /** What is left to send, from `next` on. With none at all, the job ends the output. */
  readonly chunks: Array<Uint8Array> | undefined
  next: number
  started: boolean
  result: Result | undefined
  wake: (() => void) | undefined
}

/** Why nothing more may be written, if so. */
const refusal = (core: Core, operation: string): Effect.Effect<never, WriteError> | undefined => {
  if (core.closed) return core.failClosed(operation)
  if (core.torn) return Effect.fail(counted(new WriteInterrupted(core.details(operation))))
  if (core.outputEnded) return Effect.fail(core.error({ name: operation, family: writing }, "EPIPE"))
  return undefined
}

/** Ends the output once. A peer that has gone is left for a read or a write to report. */
export const shutdownOutput = (core: Core): Errno | undefined => {
  if (core.outputEnded) return undefined
  const errno = core.transport.shutdown("write")
  if (errno !== undefined && !(errno === "ENOTCONN" && core.isEstablished)) return errno
  core.outputEnded = true
  return undefined
}

class Queue implements Outbox {
  private readonly jobs = new Set<Job>()
  private unsubscribe: (() => void) | undefined

  constructor(private readonly core: Core) {}

  get idle(): boolean {
    return this.jobs.size === 0
  }

  add(chunks: Array<Uint8Array> | undefined, started: boolean): Job {
    const job: Job = { chunks, next: 0, started, result: undefined, wake: undefined }
    this.jobs.add(job)
    if (this.jobs.size === 1) this.pump()
    return job
  }

  /** Withdraws a job that was interrupted or timed out. */
  cancel(job: Job): void {
    if (!this.jobs.delete(job)) return
    if (job.started && job.next < (job.chunks?.length ?? 0)) this.core.torn = true
    this.pump()
  }

  private readonly pump = (): void => {
    const { core, jobs } = this
    this.unsubscribe?.()
    this.unsubscribe = undefined
    const before = core.bytesWritten
    for (const job of jobs) {
      job.result = this.advance(job)
      if (job.result === undefined) break
      jobs.delete(job)
      job.wake?.()
    }
    if (jobs.size > 0) this.unsubscribe = core.subscribe(Writable)(this.pump)
    // The time-out is for a peer that takes nothing, so progress starts it again.
    if (core.timeout !== Infinity && core.bytesWritten !== before) jobs.forEach((job) => job.wake?.())
  }

  /** Sends what it can of a job, and gives its result once it has one. */
  private advance(job: Job): Result | undefined {
    const { core } = this
    if (job.chunks === undefined && core.closed) return core.failClosed("endWrite")
    const refused = job.chunks && refusal(core, "write")
    if (refused !== undefined) return refused
    const errno = (job.chunks === undefined ? shutdownOutput(core) : this.send(job, job.chunks)) ??
      core.transport.flush?.()
    if (errno === undefined) return Effect.void
    if (errno === "EAGAIN") return undefined
    const failure = Effect.fail(core.error(writeOperation, errno))
    // A failure that leaves the connection usable must not let the next write follow half of this one.
    if (job.started && core.fault === undefined && errno !== "EPIPE") core.torn = true
    return failure
  }

  private send(job: Job, chunks: Array<Uint8Array>): Errno | undefined {
    const { core } = this
    for (let first = chunks[job.next]; first !== undefined; first = chunks[job.next]) {
      if (core.shouldWait(Writable)) return "EAGAIN"
      let count = job.next === chunks.length - 1
        ? core.transport.send(first)
        : core.transport.sendAll(chunks.slice(job.next, job.next + maxVectors))
      if (isErrno(count)) return count
      // Only a buffer that was detached while it waited can be empty here.
      if (count === 0 && first.length === 0) return "EFAULT"
      job.started = true
      core.countWritten(count)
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

const queueOf = (core: Core): Queue => core.outbox instanceof Queue ? core.outbox : core.outbox = new Queue(core)

const outcome = (core: Core, job: Job, written = core.bytesWritten, deadline = new Deadline(core.timeout)): Result =>
  job.result ?? deadline.remaining((left) => {
    if (left <= 0) return core.failTimedOut("write", deadline.millis)
    const change = until((wake) => {
      if (job.result !== undefined) wake()
      job.wake = wake
      return () => job.wake = undefined
    }, left)
    return Effect.flatMap(
      noted([core.handle], "write", change),
      () => core.bytesWritten === written ? outcome(core, job, written, deadline) : outcome(core, job)
    )
  })

const finish = (core: Core, job: Job, restore: (wait: Result) => Result = (wait) => wait): Result =>
  job.result ?? Effect.onError(restore(outcome(core, job)), () => Effect.sync(() => queueOf(core).cancel(job)))

/** Queues the caller's own memory. No interruption can come between that and the clean-up which withdraws it. */
const enqueue = (core: Core, chunks: Array<Uint8Array> | undefined): Result =>
  Effect.uninterruptibleMask((restore) => finish(core, queueOf(core).add(chunks, false), restore))

/** Starts to write at once, and is done with `bytes` when it returns. Call it only as a step of a running Effect. */
export const writeNow = (core: Core, bytes: Uint8Array): Result => {
  const refused = refusal(core, "write")
  if (refused !== undefined || bytes.length === 0) return refused ?? Effect.void
  let sent = 0
  if (core.outbox?.idle !== false && !core.shouldWait(Writable)) {
    const count = core.transport.send(bytes)
    if (!isErrno(count)) core.countWritten(sent = count)
    else if (count !== "EAGAIN") return Effect.fail(core.error(writeOperation, count))
    if (sent === bytes.length) {
      const errno = core.transport.flush?.()
      if (errno === undefined) return Effect.void
      if (errno !== "EAGAIN") return Effect.fail(core.error(writeOperation, errno))
    }
  }
  // Not `slice`: on a Buffer that makes no copy.
  const rest = sent === bytes.length ? [] : [new Uint8Array(bytes.subarray(sent))]
  return finish(core, queueOf(core).add(rest, sent > 0))
}

export const write = (core: Core, bytes: Uint8Array): Result =>
  bytes.length <= smallWrite ? writeNow(core, bytes) : enqueue(core, [bytes])

export const writeAll = (core: Core, chunks: ReadonlyArray<Uint8Array>): Result =>
  totalLength(chunks) <= smallWrite
    ? writeNow(core, concat(chunks))
    : enqueue(core, chunks.filter((chunk) => chunk.length > 0))

export const endWrite = (core: Core): Result => enqueue(core, undefined)
