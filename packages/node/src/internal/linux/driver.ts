/** The native driver: Linux's own sockets, through libc. */
import type { Address, Driver } from "effect-sockets"
import { removeSocketFile } from "../socket-file.js"
import { C } from "./abi.js"
import { creationFlags, NativeHandle } from "./handle.js"
import { getInt, setInt } from "./options.js"
import type { Poller } from "./poller.js"
import { sockets } from "./socket.js"

const families: Record<Address.Family, number> = { ipv4: C.AF_INET, ipv6: C.AF_INET6, unix: C.AF_UNIX }
const types: Record<Driver.SocketType, number> = {
  stream: C.SOCK_STREAM,
  datagram: C.SOCK_DGRAM,
  seqpacket: C.SOCK_SEQPACKET
}

/** What protocol 0 means in the internet families, where that is known with no call. */
const usualProtocols: Record<Driver.SocketType, number> = {
  stream: C.IPPROTO_TCP,
  datagram: C.IPPROTO_UDP,
  seqpacket: 0
}

const keyOf = <K extends string>(table: Record<K, number>, value: unknown): K | undefined =>
  (Object.keys(table) as Array<K>).find((key) => table[key] === value)

const capabilities = new Set<Driver.Capability>([
  "abstractUnix",
  "allOptions",
  "controlMessages",
  "credentials",
  "descriptorLimit",
  "descriptorPassing",
  "fromFd",
  "immediateBind",
  "kernelBacklog",
  "multicast",
  "pair",
  "peek",
  "rawOptions",
  "readAfterFailedWrite",
  "reusePort",
  "seqpacket",
  "unixDatagram"
])

export const makeNativeDriver = (poller: Poller, reason: string): Driver.Driver => {
  const { libc } = poller

  const wrap = (fd: number, family: Address.Family, type: Driver.SocketType, asked: number): NativeHandle => {
    const reported = family === "unix" ? 0 : asked || getInt({ libc, fd }, C.SOL_SOCKET, C.SO_PROTOCOL)
    const handle = new NativeHandle(poller, fd, family, type, typeof reported === "number" ? reported : 0)
    if (family !== "unix" && type === "stream") setInt(handle, C.IPPROTO_TCP, C.TCP_NODELAY, 1)
    return handle
  }

  return {
    name: "native",
    reason,
    capabilities,
    open(family, type, protocol) {
      const fd = libc.socket(families[family], types[type] | creationFlags, protocol)
      return fd < 0 ? libc.errno() : wrap(fd, family, type, protocol || usualProtocols[type])
    },
    pair(type) {
      const fds = new Int32Array(2)
      if (libc.socketpair(C.AF_UNIX, types[type] | creationFlags, 0, fds) < 0) return libc.errno()
      const [one = -1, other = -1] = fds
      return [wrap(one, "unix", type, 0), wrap(other, "unix", type, 0)]
    },
    adopt(fd) {
      // Two owners would close it twice, and the second time it would be somebody else's.
      if (sockets[fd] !== undefined) return "EINVAL"
      const kind = getInt({ libc, fd }, C.SOL_SOCKET, C.SO_TYPE)
      if (typeof kind === "string") return kind
      const type = keyOf(types, kind)
      const family = keyOf(families, getInt({ libc, fd }, C.SOL_SOCKET, C.SO_DOMAIN))
      if (type === undefined || family === undefined) return "EAFNOSUPPORT"
      if (libc.ioctl(fd, C.FIONBIO, Int32Array.of(1)) < 0 || libc.ioctl(fd, C.FIOCLEX, null) < 0) return libc.errno()
      const handle = wrap(fd, family, type, 0)
      handle.foreignOptions = true
      return handle
    },
    closeDescriptor: (fd) => void libc.close(fd),
    removeSocketFile
  }
}
