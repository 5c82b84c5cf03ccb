/** Resets of a `net.Socket`: sending one, and finding one that Node has hidden. */
import type { Driver } from "effect-sockets"
import { readSync } from "node:fs"
import type { Socket } from "node:net"
import { descriptorOf } from "./descriptor.js"
import { attempt, errnoOf } from "./errno.js"

/** Aborts a connected TCP socket. */
export const reset = (socket: Socket): void => {
  // libuv refuses a reset, and leaks the descriptor, while a shutdown is under way. That lasts one turn of the loop.
  const shuttingDown = socket.writableEnded && !socket.writableFinished && socket.writableLength === 0
  if (shuttingDown) socket.once("finish", () => socket.resetAndDestroy())
  else socket.resetAndDestroy()
}

const scratch = new Uint8Array(16 * 1024)

/**
 * To be called at the socket's `end` event. After a short read on a socket that has hung up, libuv reports the end of
 * input without reading again, and so misses a reset. This makes that read; `keep` must copy any bytes that it finds.
 */
export const hiddenReset = (socket: Socket, keep: (bytes: Uint8Array) => void): Driver.Errno | undefined => {
  const fd = descriptorOf(socket)
  if (fd === undefined) {
    // An empty write brings a reset out too, but only while the output is open.
    if (socket.writable && socket.remotePort !== undefined) socket.write(scratch.subarray(0, 0))
    return errnoOf(socket.errored) === "ECONNRESET" ? "ECONNRESET" : undefined
  }
  for (;;) {
    const count = attempt(() => readSync(fd, scratch, 0, scratch.length, null))
    if (typeof count === "string") return count === "ECONNRESET" || count === "ETIMEDOUT" ? count : undefined
    if (count === 0) return undefined
    keep(scratch.subarray(0, count))
  }
}
