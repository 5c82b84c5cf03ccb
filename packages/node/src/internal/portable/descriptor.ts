/** A `net.Socket`'s descriptor. Node does not promise to show it and Windows has none, so each use has a way without. */
import type { Driver } from "effect-sockets"
import { readSync, writeSync, writevSync } from "node:fs"
import type { Socket } from "node:net"
import { runtime } from "../runtime.js"
import { errnoOf } from "./errno.js"

/** Ask afresh each time: once Node has closed the socket, the number is another's. */
export const descriptorOf = (socket: Socket): number | undefined => {
  // Deno shows the number, but its `fs` refuses it.
  if (runtime === "Deno") return undefined
  const fd = (socket as { readonly _handle?: { readonly fd?: unknown } | null })._handle?.fd
  return typeof fd === "number" && fd >= 0 ? fd : undefined
}

/** Another runtime may hold input where the stream does not show it. */
export const inputDescriptorOf = (socket: Socket): number | undefined =>
  runtime === "Node" ? descriptorOf(socket) : undefined

const scratch = new Uint8Array(16 * 1024)

/** Reads past Node's stream, whose buffer must be empty. Empty at end of input; nothing if there is no news, or no way. */
export const readDirectly = (socket: Socket): Buffer | Driver.Errno | undefined => {
  const fd = inputDescriptorOf(socket)
  if (fd === undefined) return undefined
  try {
    return Buffer.from(scratch.slice(0, readSync(fd, scratch, 0, scratch.length, null)).buffer)
  } catch (error) {
    const errno = errnoOf(error)
    return errno === "EIO" ? undefined : errno
  }
}

/** Writes past Node's stream, which saves a copy and a tick. It gives nothing where that would block, or cannot be done. */
export const writeDirectly = (
  socket: Socket,
  bytes: Uint8Array | ReadonlyArray<Uint8Array>
): number | Driver.Errno | undefined => {
  const fd = descriptorOf(socket)
  if (fd === undefined) return undefined
  try {
    return ArrayBuffer.isView(bytes) ? writeSync(fd, bytes) : writevSync(fd, bytes)
  } catch (error) {
    const errno = errnoOf(error)
    // EIO stands for EAGAIN, and for any refusal that is Node's own. The stream will find a real failure again.
    return errno === "EIO" ? undefined : errno
  }
}
