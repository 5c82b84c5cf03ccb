/** `sendmsg` and `sendmmsg`. No call here blocks, so a signal cannot interrupt one. */
import type { Driver } from "effect-sockets"
import { C, structs } from "../abi.js"
import { encodeAddress, sockaddrSize } from "../sockaddr.js"
import { type NativeSocket, sockets } from "../socket.js"
import { aligned, Arena, onHeap } from "./arena.js"
import { encodeControl } from "./control.js"
import { intoTrains, stopSegmenting } from "./segments.js"

const { iovec, mmsghdr, msghdr } = structs

const always = C.MSG_DONTWAIT | C.MSG_NOSIGNAL

/** The headers, and after them whatever they point at. A batch that does not fit goes in several calls. */
let memory: Arena | undefined
const headersSize = C.IOV_MAX * mmsghdr.size
const arenaSize = 512 * 1024

/** Fills the `iovec` at `at`. It takes free memory from `free`, and gives where that then starts. */
const putVector = (arena: Arena, at: number, vector: Uint8Array, free: number): number => {
  const { length } = vector
  arena.setSize(at + iovec.iov_len, length)
  if (length === 0 || length > onHeap) {
    arena.pointOut(at + iovec.iov_base, vector)
    return free
  }
  arena.bytes.set(vector, free)
  arena.pointAt(at + iovec.iov_base, free)
  return free + aligned(length)
}

/** Fills the `msghdr` at `at`, as `putVector` does. */
const putMessage = (
  socket: NativeSocket,
  arena: Arena,
  at: number,
  { address, control, payload }: Driver.Outgoing,
  start: number
): number | Driver.Errno => {
  const count = ArrayBuffer.isView(payload) ? 1 : payload.length
  const encoded = control.length === 0 ? undefined : encodeControl(control)
  const controlSize = encoded?.length ?? 0
  if (count > C.IOV_MAX) return "EMSGSIZE"
  if (start + sockaddrSize + controlSize + count * (iovec.size + onHeap) > arenaSize) return "ENOBUFS"

  const nameSize = address === undefined ? 0 : encodeAddress(socket.libc, socket.family, address, arena.bytes, start)
  if (typeof nameSize === "string") return nameSize
  if (nameSize === 0) arena.setSize(at + msghdr.msg_name, 0)
  else arena.pointAt(at + msghdr.msg_name, start)
  arena.setInt(at + msghdr.msg_namelen, nameSize)

  const controlAt = start + aligned(nameSize)
  if (encoded !== undefined) arena.bytes.set(encoded, controlAt)
  arena.pointAt(at + msghdr.msg_control, controlAt)
  arena.setSize(at + msghdr.msg_controllen, controlSize)

  const vectorsAt = controlAt + controlSize
  arena.pointAt(at + msghdr.msg_iov, vectorsAt)
  arena.setSize(at + msghdr.msg_iovlen, count)
  const free = vectorsAt + count * iovec.size
  return ArrayBuffer.isView(payload)
    ? putVector(arena, vectorsAt, payload, free)
    : payload.reduce((next, vector, index) => putVector(arena, vectorsAt + index * iovec.size, vector, next), free)
}

/** Another process may now have these sockets, so closing them here must not end them. */
const markShared = ({ control }: Driver.Outgoing): void => {
  for (const { data, level, type } of control) {
    if (level !== C.SOL_SOCKET || type !== C.SCM_RIGHTS) continue
    for (const fd of new Int32Array(new Uint8Array(data).buffer, 0, data.length >> 2)) {
      const sent = sockets[fd]
      if (sent !== undefined) sent.shared = true
    }
  }
}

/** The kernel says when a Unix datagram socket's peer has room again, but not when any other receiver has. */
const failure = (socket: NativeSocket, message: Driver.Outgoing | undefined): Driver.Errno => {
  const errno = socket.libc.errno()
  return errno === "EAGAIN" && socket.family === "unix" && message?.address !== undefined ? "ERETRY" : errno
}

/** After `MSG_MORE`, the next message ends a datagram. If that were a train, all of it would go into the datagram. */
const noteFlags = (socket: NativeSocket, flags: number): void => {
  if ((flags & C.MSG_MORE) !== 0) stopSegmenting(socket)
}

export const sendMessage = (socket: NativeSocket, message: Driver.Outgoing, flags: number): number | Driver.Errno => {
  const arena = memory ??= new Arena(socket.libc, arenaSize)
  noteFlags(socket, flags)
  const end = putMessage(socket, arena, 0, message, headersSize)
  if (typeof end === "string") return end
  const count = socket.libc.sendmsg(socket.fd, arena.bytes, flags | always)
  if (count < 0) return failure(socket, message)
  markShared(message)
  return count
}

const sendEach = (
  socket: NativeSocket,
  messages: ReadonlyArray<Driver.Outgoing>,
  flags: number
): number | Driver.Errno => {
  const arena = memory ??= new Arena(socket.libc, arenaSize)
  let free = headersSize
  let ready = 0
  for (const message of messages) {
    const end = putMessage(socket, arena, ready * mmsghdr.size, message, free)
    if (typeof end === "string") {
      if (ready === 0) return end
      break
    }
    free = end
    if (++ready === C.IOV_MAX) break
  }
  const count = socket.libc.sendmmsg(socket.fd, arena.bytes, ready, flags | always)
  if (count < 0) return failure(socket, messages[0])
  if (socket.family === "unix") messages.slice(0, count).forEach(markShared)
  return count
}

/** How a route, a device or a socket option refuses a train whose datagrams it would take. */
const trainRefusals = new Set<unknown>(["EINVAL", "EIO", "EMSGSIZE", "ENOBUFS"])

export const sendMessages = (
  socket: NativeSocket,
  messages: ReadonlyArray<Driver.Outgoing>,
  flags: number
): number | Driver.Errno => {
  noteFlags(socket, flags)
  const trains = flags === 0 ? intoTrains(socket, messages) : undefined
  if (trains === undefined) return sendEach(socket, messages, flags)
  const count = sendEach(socket, trains.messages, flags)
  if (typeof count === "number") return trains.lengths.slice(0, count).reduce((total, length) => total + length, 0)
  if (trains.lengths[0] === 1 || !trainRefusals.has(count)) return count
  const singly = sendEach(socket, messages, flags)
  if (typeof singly === "number") stopSegmenting(socket)
  return singly
}
