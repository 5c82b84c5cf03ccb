/** `recvmsg` and `recvmmsg`. No call here blocks, so a signal cannot interrupt one. */
import type { Address, Driver } from "effect-sockets"
import { C, structs } from "../abi.js"
import type { Libc } from "../libc.js"
import { getInt, setInt } from "../options.js"
import { decodeAddress, sockaddrSize } from "../sockaddr.js"
import type { NativeSocket } from "../socket.js"
import { aligned, Arena } from "./arena.js"
import { controlSpace, decodeControl } from "./control.js"

const { iovec, mmsghdr, msghdr, sockaddr_in6 } = structs

const always = C.MSG_DONTWAIT | C.MSG_CMSG_CLOEXEC
/** A batch that would need more memory than this is made smaller. A page costs nothing until the kernel writes to it. */
const largestArena = 80 * 1024 * 1024
const cacheLine = 64
const noBytes = new Uint8Array(0)
const noControl: ReadonlyArray<Driver.RawControl> = []

let memory: Arena | undefined

/** The headers of a batch, and where its names, control parts and payloads land. */
class Slots {
  readonly arena: Arena
  readonly count: number
  private readonly controlAt: number
  private readonly dataAt: number
  private readonly stride: number

  constructor(libc: Libc, readonly request: Driver.ReceiveRequest) {
    const { buffers, controlSize, maxSize } = request
    // Payloads that are a power of two apart would compete for the same lines of the cache.
    this.stride = buffers === undefined ? aligned(maxSize) + cacheLine : 0
    const fitting = Math.floor(largestArena / (this.stride + aligned(controlSize)))
    this.count = Math.max(1, Math.min(request.count, buffers?.length ?? Infinity, C.IOV_MAX, fitting))
    this.controlAt = this.nameOf(this.count)
    let vectorAt = this.controlOf(this.count)
    this.dataAt = vectorAt + iovec.size * (buffers?.reduce((total, { length }) => total + length, 0) ?? this.count)
    const size = this.dataOf(this.count)
    const arena = this.arena = memory = memory !== undefined && memory.bytes.length >= size
      ? memory
      : new Arena(libc, size)

    for (let index = 0; index < this.count; index++) {
      const at = index * mmsghdr.size
      const vectors = buffers?.[index]
      arena.pointAt(at + msghdr.msg_name, this.nameOf(index))
      arena.pointAt(at + msghdr.msg_control, this.controlOf(index))
      arena.pointAt(at + msghdr.msg_iov, vectorAt)
      arena.setSize(at + msghdr.msg_iovlen, vectors?.length ?? 1)
      this.reset(at)
      if (vectors === undefined) {
        arena.pointAt(vectorAt + iovec.iov_base, this.dataOf(index))
        arena.setSize(vectorAt + iovec.iov_len, buffers === undefined ? maxSize : 0)
        vectorAt += iovec.size
      }
      for (const vector of vectors ?? []) {
        arena.pointOut(vectorAt + iovec.iov_base, vector)
        arena.setSize(vectorAt + iovec.iov_len, vector.length)
        vectorAt += iovec.size
      }
    }
  }

  private nameOf(index: number): number {
    return this.count * mmsghdr.size + index * sockaddrSize
  }

  private controlOf(index: number): number {
    return this.controlAt + index * aligned(this.request.controlSize)
  }

  private dataOf(index: number): number {
    return this.dataAt + index * this.stride
  }

  /** Restores the two lengths that the kernel overwrites. */
  private reset(at: number): void {
    this.arena.setInt(at + msghdr.msg_namelen, sockaddrSize)
    this.arena.setSize(at + msghdr.msg_controllen, this.request.controlSize)
  }

  /** Copies a message out, and makes its slot ready for the next. */
  take(libc: Libc, index: number): Driver.Incoming {
    const { arena, request } = this
    const at = index * mmsghdr.size
    const size = arena.getInt(at + mmsghdr.msg_len)
    const nameSize = arena.getInt(at + msghdr.msg_namelen)
    const controlSize = Math.min(arena.getInt(at + msghdr.msg_controllen), request.controlSize)
    const controlAt = this.controlOf(index)
    const dataAt = this.dataOf(index)
    this.reset(at)
    return {
      payload: request.buffers === undefined
        ? arena.bytes.slice(dataAt, dataAt + Math.min(size, request.maxSize))
        : noBytes,
      size,
      address: senderAt(libc, arena, this.nameOf(index), nameSize),
      control: controlSize === 0 ? noControl : decodeControl(arena.bytes.subarray(controlAt, controlAt + controlSize)),
      flags: arena.getInt(at + msghdr.msg_flags) & ~C.MSG_CMSG_CLOEXEC
    }
  }
}

let last: Slots | undefined

/** A loop asks for the same each time, and finds its headers ready. The caller's buffers are looked up afresh. */
const slotsFor = (libc: Libc, request: Driver.ReceiveRequest): Slots => {
  const { buffers, controlSize, count, maxSize } = request
  const known = last?.request
  if (
    last !== undefined && buffers === undefined && known?.count === count && known.maxSize === maxSize &&
    known.controlSize === controlSize
  ) return last
  const slots = new Slots(libc, { buffers, controlSize, count, maxSize, flags: 0 })
  last = buffers === undefined ? slots : undefined
  return slots
}

// Making an `Address` costs more than the rest of a datagram's way here, so recent senders are kept: one for each hash.
const senderBits = 12
const senderWords = sockaddr_in6.size / 4
const senderKeys = new Uint32Array(senderWords << senderBits)
const senders = new Array<Address.Address | undefined>(1 << senderBits).fill(undefined)

const senderAt = (libc: Libc, { bytes, words }: Arena, at: number, size: number): Address.Address | undefined => {
  if (size === 0 || size > sockaddr_in6.size || bytes[at] === C.AF_UNIX) return decodeAddress(libc, bytes, size, at)
  const start = at >> 2
  const length = size >> 2
  let hash = 0
  for (let i = 0; i < length; i++) hash = Math.imul(hash ^ hash >>> 15 ^ (words[start + i] ?? 0), 0x9e3779b1)
  const slot = hash >>> (32 - senderBits)
  let same = 0
  while (same < length && senderKeys[slot * senderWords + same] === words[start + same]) same++
  if (same === length) return senders[slot]
  const address = decodeAddress(libc, bytes, size, at)
  // A zone is the name of an interface, which can change.
  if (address?.family !== "unix" && address?.zone === undefined) {
    senderKeys.set(words.subarray(start, start + length), slot * senderWords)
    senders[slot] = address
  }
  return address
}

const receive = (
  socket: NativeSocket,
  request: Driver.ReceiveRequest
): ReadonlyArray<Driver.Incoming> | Driver.Errno => {
  const { fd, libc } = socket
  const slots = slotsFor(libc, request)
  if (slots.count === 1) {
    // `recvmmsg` would report a stream's reset before the bytes that still wait.
    const size = libc.recvmsg(fd, slots.arena.bytes, request.flags | always)
    if (size < 0) return libc.errno()
    slots.arena.setInt(mmsghdr.msg_len, size)
    return [slots.take(libc, 0)]
  }
  const count = libc.recvmmsg(fd, slots.arena.bytes, slots.count, request.flags | always, null)
  if (count < 0) return libc.errno()
  if (count < slots.count && request.flags === 0 && socket.type === "datagram") socket.noteDrained()
  const messages: Array<Driver.Incoming> = []
  for (let index = 0; index < count; index++) messages.push(slots.take(libc, index))
  return messages
}

const timevalSize = 16
const isMark = ({ level, type }: Driver.RawControl): boolean => level === C.SOL_SOCKET && type === C.SO_TIMESTAMP

/**
 * The end of a seqpacket socket's input reads as empty messages without number. Only a real one gets a timestamp, so
 * timestamps are on for the length of the call.
 */
const receivePackets = (
  socket: NativeSocket,
  request: Driver.ReceiveRequest
): ReadonlyArray<Driver.Incoming> | Driver.Errno => {
  const stamped = [C.SO_TIMESTAMPNS, C.SO_TIMESTAMP].some((name) => getInt(socket, C.SOL_SOCKET, name) === 1)
  const refused = stamped ? undefined : setInt(socket, C.SOL_SOCKET, C.SO_TIMESTAMP, 1)
  if (refused !== undefined) return refused
  const controlSize = request.controlSize + (stamped ? 0 : controlSpace(timevalSize))
  const messages = receive(socket, { ...request, controlSize })
  if (!stamped) setInt(socket, C.SOL_SOCKET, C.SO_TIMESTAMP, 0)
  if (typeof messages === "string") return messages
  return messages
    .filter(({ control, flags, size }) =>
      size > 0 || control.length > 0 || (flags & (C.MSG_TRUNC | C.MSG_CTRUNC)) !== 0
    )
    .map((message) => stamped ? message : { ...message, control: message.control.filter((item) => !isMark(item)) })
}

export const receiveMessages = (
  socket: NativeSocket,
  request: Driver.ReceiveRequest
): ReadonlyArray<Driver.Incoming> | Driver.Errno => {
  if (socket.type === "datagram") return receive(socket, request)
  if (socket.type === "seqpacket") return receivePackets(socket, request)
  const messages = receive(socket, request)
  return typeof messages === "string" ? messages : messages.filter(({ size }) => size > 0)
}
