/** `getsockopt` and `setsockopt`. */
import type { Driver } from "effect-sockets"
import { C, structs } from "./abi.js"
import type { NativeSocket } from "./socket.js"

type Target = Pick<NativeSocket, "libc" | "fd">
type Key = readonly [level: number, name: number]

const length = new Int32Array(new ArrayBuffer(4))
const integer = new Int32Array(new ArrayBuffer(4))

export const getInt = ({ fd, libc }: Target, level: number, name: number): number | Driver.Errno => {
  integer[0] = 0
  length[0] = 4
  return libc.getsockopt(fd, level, name, integer, length) < 0 ? libc.errno() : integer[0]
}

export const setInt = (socket: Target, level: number, name: number, value: number): Driver.Errno | undefined => {
  integer[0] = value
  return setRaw(socket, level, name, integer)
}

export const getRaw = ({ fd, libc }: Target, level: number, name: number, size: number): Uint8Array | Driver.Errno => {
  // A few options, such as SO_GET_FILTER, count their room in records of 8 bytes.
  const value = new Uint8Array(size * 8)
  length[0] = size
  return libc.getsockopt(fd, level, name, value, length) < 0 ? libc.errno() : value.slice(0, Math.min(size, length[0]))
}

export const setRaw = (
  { fd, libc }: Target,
  level: number,
  name: number,
  value: ArrayBufferView
): Driver.Errno | undefined => libc.setsockopt(fd, level, name, value, value.byteLength) < 0 ? libc.errno() : undefined

/** Each option, and what stands for it on an IPv6 socket if that differs. */
const keys: Record<Driver.OptionName, readonly [Key, Key?]> = {
  broadcast: [[C.SOL_SOCKET, C.SO_BROADCAST]],
  ipv6Only: [[C.IPPROTO_IPV6, C.IPV6_V6ONLY]],
  keepAlive: [[C.SOL_SOCKET, C.SO_KEEPALIVE]],
  keepAliveCount: [[C.IPPROTO_TCP, C.TCP_KEEPCNT]],
  keepAliveIdle: [[C.IPPROTO_TCP, C.TCP_KEEPIDLE]],
  keepAliveInterval: [[C.IPPROTO_TCP, C.TCP_KEEPINTVL]],
  multicastLoopback: [[C.IPPROTO_IP, C.IP_MULTICAST_LOOP], [C.IPPROTO_IPV6, C.IPV6_MULTICAST_LOOP]],
  multicastTtl: [[C.IPPROTO_IP, C.IP_MULTICAST_TTL], [C.IPPROTO_IPV6, C.IPV6_MULTICAST_HOPS]],
  noDelay: [[C.IPPROTO_TCP, C.TCP_NODELAY]],
  receiveBufferSize: [[C.SOL_SOCKET, C.SO_RCVBUF]],
  receiveCredentials: [[C.SOL_SOCKET, C.SO_PASSCRED]],
  receivePacketInfo: [[C.IPPROTO_IP, C.IP_PKTINFO], [C.IPPROTO_IPV6, C.IPV6_RECVPKTINFO]],
  receiveTimestamp: [[C.SOL_SOCKET, C.SO_TIMESTAMPNS]],
  receiveTos: [[C.IPPROTO_IP, C.IP_RECVTOS], [C.IPPROTO_IPV6, C.IPV6_RECVTCLASS]],
  receiveTtl: [[C.IPPROTO_IP, C.IP_RECVTTL], [C.IPPROTO_IPV6, C.IPV6_RECVHOPLIMIT]],
  reuseAddress: [[C.SOL_SOCKET, C.SO_REUSEADDR]],
  reusePort: [[C.SOL_SOCKET, C.SO_REUSEPORT]],
  sendBufferSize: [[C.SOL_SOCKET, C.SO_SNDBUF]],
  tos: [[C.IPPROTO_IP, C.IP_TOS], [C.IPPROTO_IPV6, C.IPV6_TCLASS]],
  ttl: [[C.IPPROTO_IP, C.IP_TTL], [C.IPPROTO_IPV6, C.IPV6_UNICAST_HOPS]],
  userTimeout: [[C.IPPROTO_TCP, C.TCP_USER_TIMEOUT]]
}

export const getOption = (socket: NativeSocket, name: Driver.OptionName): number | Driver.Errno => {
  const [usual, ipv6 = usual] = keys[name]
  const value = getInt(socket, ...(socket.family === "ipv6" ? ipv6 : usual))
  // socket(7): the kernel doubles these, for its own bookkeeping.
  return typeof value === "number" && name.endsWith("BufferSize") ? value >> 1 : value
}

export const setOption = (socket: NativeSocket, name: Driver.OptionName, value: number): Driver.Errno | undefined => {
  const [usual, ipv6] = keys[name]
  if (socket.family !== "ipv6" || ipv6 === undefined) return setInt(socket, ...usual, value)
  // An IPv6 socket's IPv4 traffic follows the IPv4 option.
  setInt(socket, ...usual, value)
  return setInt(socket, ...ipv6, value)
}

/** The 32-bit field at `offset` of an option's value, for each offset. */
const getFields = (
  socket: Target,
  name: number,
  offsets: ReadonlyArray<number>
): ReadonlyArray<number> | Driver.Errno => {
  const size = Math.max(...offsets) + 4
  const value = getRaw(socket, C.SOL_SOCKET, name, size)
  if (typeof value === "string") return value
  return value.length < size ? "ENOTSUP" : offsets.map((offset) => new DataView(value.buffer).getUint32(offset, true))
}

export const peerCredentials = (socket: NativeSocket): Driver.Credentials | Driver.Errno => {
  if (socket.family !== "unix") return "ENOTSUP"
  const fields = getFields(socket, C.SO_PEERCRED, [structs.ucred.pid, structs.ucred.uid, structs.ucred.gid])
  if (typeof fields === "string") return fields
  const [pid = 0, uid = 0, gid = 0] = fields
  return uid === 0xffffffff ? "ENOTCONN" : { pid, uid, gid }
}

export const dropped = (socket: Target): number | Driver.Errno => {
  const fields = getFields(socket, C.SO_MEMINFO, [C.SK_MEMINFO_DROPS * 4])
  return typeof fields === "string" ? fields : fields[0] ?? 0
}

/** Makes the next `close` a reset, or a plain close. */
export const resetOnClose = (socket: Target, reset: boolean): void =>
  void setRaw(socket, C.SOL_SOCKET, C.SO_LINGER, Int32Array.of(Number(reset), 0))

/** With a time in `SO_LINGER`, `close` blocks the thread, even on a non-blocking socket. */
export const blocksOnClose = (socket: Target): boolean => {
  const fields = getFields(socket, C.SO_LINGER, [structs.linger.l_onoff, structs.linger.l_linger])
  return typeof fields !== "string" && !fields.includes(0)
}
