/**
 * A pipe through which `splice` moves bytes from one socket to another, with no copy. It is empty between calls, so one
 * serves every socket of a Layer, and it is closed when nothing has used it for a moment.
 */
import type { Driver } from "effect-sockets"
import { clearTimeout, setTimeout } from "node:timers"
import { C } from "./abi.js"
import type { Libc } from "./libc.js"

/** The most that Linux allows without privilege, by default. With less, each call only moves less. */
const capacity = 1024 * 1024
const idleMillis = 20

export class Conduit {
  private readonly ends = new Int32Array(new ArrayBuffer(8))
  private timer: NodeJS.Timeout | undefined = undefined

  constructor(private readonly libc: Libc) {}

  /** Moves up to `count` bytes, which fit in `spill`. It gives `undefined` if it took none. */
  move(from: number, to: number, count: number, spill: Uint8Array): Driver.Forwarded | undefined {
    if (!this.open()) return undefined
    const { ends: [outlet = -1, inlet = -1], libc } = this
    const taken = libc.splice(from, null, inlet, null, count, C.SPLICE_F_NONBLOCK)
    if (taken <= 0) return undefined
    const sent = libc.splice(outlet, null, to, null, taken, C.SPLICE_F_NONBLOCK)
    if (sent === taken) return { sent, spilt: 0 }
    const errno = sent < 0 ? libc.errno() : "EAGAIN"
    const spilt = taken - Math.max(0, sent)
    if (libc.read(outlet, spill, spilt) === spilt) {
      return { sent: taken - spilt, spilt, errno: errno === "EAGAIN" ? undefined : errno }
    }
    // What is left in the pipe must never reach another socket.
    this.close()
    return { sent: taken - spilt, spilt: 0, errno: "EIO" }
  }

  close(): void {
    if (this.timer === undefined) return
    clearTimeout(this.timer)
    this.timer = undefined
    for (const end of this.ends) this.libc.close(end)
  }

  private open(): boolean {
    // `splice` has no MSG_NOSIGNAL. The runtime ignores SIGPIPE, unless the program has asked to hear of it.
    if (process.listenerCount("SIGPIPE") > 0) return false
    if (this.timer !== undefined) this.timer.refresh()
    else {
      if (this.libc.pipe2(this.ends, C.O_CLOEXEC | C.O_NONBLOCK) < 0) return false
      this.libc.fcntl(this.ends[0] ?? -1, C.F_SETPIPE_SZ, capacity)
      this.timer = setTimeout(() => this.close(), idleMillis).unref()
    }
    return true
  }
}
