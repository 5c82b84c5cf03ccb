/**
 * A real `net.Socket` on a second descriptor of a connection. Node's HTTP parser reads from such a socket with no step
 * in JavaScript, which more than halves the cost of a request. The connection keeps the first descriptor, so that it can
 * linger once Node has closed this one.
 */
import type { Connection } from "effect-sockets"
import { Socket } from "node:net"
import { showAddresses } from "../duplex/members.js"
import { errnoOf } from "../portable/errno.js"

/** The bytes of a socket are counted this often, at its close, and after each of its first responses in between. */
const reportMillis = 1000
const reportedResponses = 64

const open = new Set<LentSocket>()
let reporter: NodeJS.Timeout | undefined

const reportAll = (): void => {
  for (const socket of open) {
    socket.responses = 0
    socket.report()
  }
  reporter = open.size === 0 ? undefined : reporter?.refresh()
}

export class LentSocket extends Socket {
  /** Whether its user has asked for a reset, which only the last close can make. */
  wantsReset = false
  /** How many it has made since the last timed report. */
  responses = 0
  readonly #loan: Connection.Loan

  constructor(loan: Connection.Loan, connection: Connection.Connection, highWaterMark: number | undefined) {
    const options = { fd: loan.fd, allowHalfOpen: true, readable: true, writable: true, highWaterMark }
    super(options)
    this.#loan = loan
    showAddresses(this, connection)
    open.add(this)
    reporter ??= setTimeout(reportAll, reportMillis).unref()
    loan.onClose(() => this.destroy())
  }

  answered(): void {
    if (this.responses++ < reportedResponses) this.report()
  }

  report(): void {
    this.#loan.report(this.bytesRead, this.bytesWritten)
  }

  /** Node skips the call if it believes that nothing would change, and it believes a new socket to delay. */
  override setNoDelay(noDelay?: boolean): this {
    super.setNoDelay(true)
    return super.setNoDelay(noDelay)
  }

  override resetAndDestroy(): this {
    this.wantsReset = true
    return this.destroy()
  }

  override _destroy(error: Error | null, callback: (error?: Error | null) => void): void {
    open.delete(this)
    this.report()
    if (error !== null && "syscall" in error && (error.syscall === "read" || error.syscall === "write")) {
      this.#loan.fail(errnoOf(error))
    }
    super._destroy(error, callback)
  }
}
