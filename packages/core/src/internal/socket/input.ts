/** A socket's input: the bytes that were put back, how many have come, and whether it has ended. */
import * as Metrics from "#effect/metrics"
import * as Option from "#effect/Option"
import { type Errno, Readable } from "../../Driver.js"
import * as SocketMetrics from "../../SocketMetrics.js"
import { isErrno } from "./errno.js"
import type { Link } from "./link.js"
import type { Waits } from "./waits.js"

export class Input {
  /** Bytes that were put back, the next to read last. It is never an empty array. */
  private back: Array<Uint8Array> | undefined = undefined
  private atEnd = false
  private shut = false
  private total = 0

  constructor(private readonly link: Link, private readonly waits: Waits) {}

  get ended(): boolean {
    return this.atEnd
  }

  /** This is a datagram socket whose input has been shut down. */
  get isShut(): boolean {
    return this.shut
  }

  /** How many bytes have come from the transport. */
  get count(): number {
    return this.total
  }

  get hasUnread(): boolean {
    return this.back !== undefined
  }

  /** The bytes that were put back, in the order of reading. */
  get unread(): ReadonlyArray<Uint8Array> {
    return this.back?.toReversed() ?? []
  }

  /** The first of `unread`. */
  get next(): Uint8Array | undefined {
    return this.back?.at(-1)
  }

  /** Removes `next`. */
  take(): Uint8Array | undefined {
    const bytes = this.back?.pop()
    if (this.back?.length === 0) this.back = undefined
    return bytes
  }

  /** Forgets all of `unread`. */
  clear(): void {
    this.back = undefined
  }

  /** Puts a chunk first, even an empty one, and wakes nobody. */
  hold(bytes: Uint8Array): void {
    if (this.back === undefined) this.back = [bytes]
    else this.back.push(bytes)
  }

  putBack(bytes: Uint8Array): void {
    if (bytes.length === 0 || this.link.closed) return
    this.hold(bytes)
    this.waits.ready(Readable)
  }

  /** Counts bytes that came from the transport. */
  received(bytes: number): void {
    this.total += bytes
    this.waits.fed()
    Metrics.update(SocketMetrics.bytesRead, bytes)
  }

  /** Notes the end of input, and gives the fault that really ended it, if there was one. */
  end(): Errno | undefined {
    this.atEnd = true
    return this.link.fault
  }

  shutdown(): Errno | undefined {
    const { handle, isEstablished, transport } = this.link
    const datagram = handle.type === "datagram"
    const errno = transport.shutdown("read")
    // Linux says that a datagram socket with no peer is not connected, and shuts it down all the same.
    if (errno !== undefined && !(errno === "ENOTCONN" && (isEstablished || datagram))) return errno
    this.shut = datagram
    return undefined
  }

  /** Whether the driver would have a read wait rather than try. Bytes that were put back come first. */
  shouldWait(): boolean {
    return this.back === undefined && this.link.transport.shouldWait(Readable)
  }

  /** One try at the transport's next bytes, past those that were put back. Empty at end of input. */
  fetch(): Uint8Array | Errno {
    const bytes = this.link.transport.read()
    if (isErrno(bytes)) return bytes
    if (bytes.length === 0) return this.end() ?? bytes
    this.received(bytes.length)
    return bytes
  }

  tryRead(): Option.Option<Uint8Array> | Errno {
    if (this.back !== undefined) return Option.fromNullishOr(this.take())
    const bytes = this.fetch()
    return isErrno(bytes) ? bytes : bytes.length === 0 ? Option.none() : Option.some(bytes)
  }

  tryReadInto(buffer: Uint8Array): number | Errno {
    if (buffer.length === 0) return 0
    if (this.link.handle.type !== "stream" && this.back === undefined) {
      // A receive would drop the part of a record that does not fit.
      const record = this.fetch()
      if (isErrno(record)) return record
      if (record.length === 0) return 0
      this.putBack(record)
    }
    const back = this.take()
    if (back !== undefined) {
      buffer.set(back.subarray(0, buffer.length))
      this.putBack(back.subarray(buffer.length))
      return Math.min(back.length, buffer.length)
    }
    const count = this.link.transport.receive(buffer)
    if (isErrno(count)) return count
    if (count === 0) return this.end() ?? 0
    this.received(count)
    return count
  }
}
