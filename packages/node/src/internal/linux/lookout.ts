/**
 * Watching descriptors on Bun and Deno, whose event loops cannot: Bun aborts at libuv's `uv_poll`, and Deno's reports
 * only once. So a thread of the runtime's pool waits in `poll`.
 *
 * That pool is small, so one call stands for every Layer. A call that is under way keeps the process alive, so there is
 * one only while a watch is referenced, and an eventfd, the bell, ends it early.
 */
import { setImmediate } from "node:timers"
import { C, structs } from "./abi.js"
import type { Libc } from "./libc.js"

/** `poll` on another thread, with no time limit. What it found is written into `fds`. */
export type PollAside = (fds: Uint8Array, count: number, done: () => void) => void

interface Entry {
  readonly fd: number
  readonly readable: () => void
}

const { pollfd } = structs

class Lookout {
  private readonly open = new Set<Entry>()
  private readonly referenced = new Set<Entry>()
  private bell = -1
  /** `looking`: a look is due on this thread. `waiting`: the other thread is in `poll`, and `rung`: about to leave it. */
  private state: "idle" | "looking" | "waiting" | "rung" = "idle"
  private readonly count = new BigUint64Array(new ArrayBuffer(8))
  private fds = new DataView(new ArrayBuffer(0))

  constructor(private readonly libc: Libc, private readonly pollAside: PollAside) {}

  watch(entry: Entry): ReturnType<Libc["watch"]> {
    if (this.bell < 0) this.bell = this.libc.eventfd(0, C.O_CLOEXEC | C.O_NONBLOCK)
    if (this.bell < 0) return this.libc.errno()
    this.open.add(entry)
    return {
      ref: () => {
        this.referenced.add(entry)
        this.changed()
      },
      unref: () => void (this.referenced.delete(entry) && this.changed()),
      close: () => {
        this.referenced.delete(entry)
        this.open.delete(entry)
        this.changed()
      }
    }
  }

  private changed(): void {
    if (this.state === "waiting") {
      this.state = "rung"
      this.libc.eventfd_write(this.bell, 1)
    } else if (this.state === "idle") this.next()
  }

  private next(): void {
    this.state = this.referenced.size > 0 ? "looking" : "idle"
    if (this.state === "looking") setImmediate(() => this.look())
    else if (this.open.size === 0 && this.bell >= 0) {
      this.libc.close(this.bell)
      this.bell = -1
    }
  }

  /** A busy program finds something ready here, and so never pays for the other thread. */
  private look(): void {
    const entries = [...this.referenced]
    const fds = this.list([...entries.map(({ fd }) => fd), this.bell])
    if (entries.length === 0 || this.libc.poll(fds, entries.length, 0) > 0) return this.report(entries)
    this.state = "waiting"
    this.pollAside(fds, entries.length + 1, () => {
      if (this.state === "rung") this.libc.eventfd_read(this.bell, this.count)
      this.report(entries)
    })
  }

  private list(descriptors: ReadonlyArray<number>): Uint8Array {
    const size = descriptors.length * pollfd.size
    if (this.fds.byteLength < size) this.fds = new DataView(new ArrayBuffer(size))
    descriptors.forEach((fd, index) => {
      this.fds.setInt32(index * pollfd.size + pollfd.fd, fd, true)
      this.fds.setInt16(index * pollfd.size + pollfd.events, C.POLLIN, true)
    })
    return new Uint8Array(this.fds.buffer)
  }

  private report(entries: ReadonlyArray<Entry>): void {
    this.state = "looking"
    try {
      entries.forEach((entry, index) => {
        const ready = this.fds.getInt16(index * pollfd.size + pollfd.revents, true) !== 0
        if (ready && this.open.has(entry)) entry.readable()
      })
    } finally {
      this.next()
    }
  }
}

/** libc with watches that another thread serves. They call back only while they are referenced. */
export const withLookout = (libc: Libc, pollAside: PollAside): Libc => {
  const lookout = new Lookout(libc, pollAside)
  return { ...libc, watch: (fd, readable) => lookout.watch({ fd, readable }) }
}
