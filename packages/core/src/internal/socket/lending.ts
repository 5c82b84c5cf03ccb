/** Letting other code move a connection's bytes, on a descriptor of its own, while the connection keeps its life. */
import type { Errno } from "../../Driver.js"
import type { Core } from "./core.js"
import { isErrno } from "./errno.js"
import { readOperation } from "./reading.js"

/** A second descriptor of a connection's socket, and the way to keep the connection's accounts while it is used. */
export interface Loan {
  /** It is the borrower's to close. */
  readonly fd: number
  /** Gives the totals of bytes so far, for `SocketMetrics`. A connection lingers only if it has written some. */
  readonly report: (read: number, written: number) => void
  /** Counts a failed read or write. */
  readonly fail: (errno: Errno) => void
  /** Asks to be told when the connection closes. Its peer may not see that until `fd` is closed too. */
  readonly onClose: (closed: () => void) => void
}

/** Says that something has to see the socket's traffic as it passes. */
export const forbidLending = (core: Core): void => void (core.mayLend = false)

const isUntouched = (core: Core): boolean => {
  const { handle, input, output } = core
  return !core.closed && handle.type === "stream" && core.transport === handle && core.mayLend &&
    core.waits.timeout === Infinity && input.count === 0 && !input.hasUnread && output.count === 0 && !output.busy
}

export const lend = (core: Core): Loan | undefined => {
  const fd = isUntouched(core) ? core.handle.duplicate?.() : undefined
  if (fd === undefined || isErrno(fd)) return undefined
  forbidLending(core)
  let [readSoFar, writtenSoFar] = [0, 0]
  return {
    fd,
    report: (read, written) => {
      if (read > readSoFar) core.input.received(read - readSoFar)
      if (written > writtenSoFar) core.output.sent(written - writtenSoFar)
      readSoFar = Math.max(read, readSoFar)
      writtenSoFar = Math.max(written, writtenSoFar)
    },
    fail: (errno) => void core.error(readOperation, errno),
    onClose: (closed) => core.closed ? closed() : core.closing.onClose(closed)
  }
}
