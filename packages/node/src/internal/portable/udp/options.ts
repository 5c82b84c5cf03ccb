/** The options and multicast groups of a `node:dgram` socket. */
import type { Address, Driver } from "effect-sockets"
import type { Socket } from "node:dgram"
import { networkInterfaces } from "node:os"
import { attempt } from "../errno.js"
import { setsBufferSizes } from "./quirks.js"

/** The size in bytes of a socket's queue of datagrams, unless `receiveBufferSize` says otherwise. */
export const defaultQueueSize: number = 1024 * 1024

/** Something to do to a socket once it is bound. It fails by throwing. */
export type Step = (socket: Socket) => void

interface Option {
  /** The value until it is set, where that is the same on every system. */
  readonly initial?: number
  readonly get?: (socket: Socket) => number
  /** With none, Node takes the option only when it makes the socket. */
  readonly set?: (socket: Socket, value: number) => void
}

// Linux doubles a buffer's size, for its own book-keeping.
const bufferScale = process.platform === "linux" ? 2 : 1

export const udpOptions: Partial<Record<Driver.OptionName, Option>> = {
  broadcast: { initial: 0, set: (socket, value) => socket.setBroadcast(value === 1) },
  ipv6Only: { initial: 0 },
  multicastLoopback: { initial: 1, set: (socket, value) => socket.setMulticastLoopback(value === 1) },
  multicastTtl: { initial: 1, set: (socket, value) => socket.setMulticastTTL(value) },
  // Our own queue follows `receiveBufferSize` even where the system's does not.
  receiveBufferSize: setsBufferSizes
    ? {
      get: (socket) => socket.getRecvBufferSize() / bufferScale,
      set: (socket, value) => socket.setRecvBufferSize(value)
    }
    : { initial: defaultQueueSize, set: () => {} },
  reuseAddress: { initial: 0 },
  ...setsBufferSizes && {
    sendBufferSize: {
      get: (socket) => socket.getSendBufferSize() / bufferScale,
      set: (socket, value) => socket.setSendBufferSize(value)
    }
  },
  ttl: { set: (socket, value) => socket.setTTL(value) }
}

/** Node names an interface by one of its IPv4 addresses, or by an IPv6 zone. */
const findInterface = (family: Address.Family, name: string): { readonly address: string } | Driver.Errno =>
  attempt(() => {
    const all = networkInterfaces()
    const wanted = family === "ipv4" ? "IPv4" : "IPv6"
    const found = Object.hasOwn(all, name) ? all[name]?.find((entry) => entry.family === wanted) : undefined
    if (found === undefined) return "ENODEV"
    const zone = process.platform === "win32" ? all[name]?.find((entry) => entry.scopeid)?.scopeid ?? 0 : name
    return { address: family === "ipv4" ? found.address : `::%${zone}` }
  })

export const multicastInterfaceStep = (family: Address.Family, name: string): Step | Driver.Errno => {
  const found = findInterface(family, name)
  return typeof found === "string" ? found : (socket) => socket.setMulticastInterface(found.address)
}

export const membershipStep = (membership: Driver.Membership, joined: boolean): Step | Driver.Errno => {
  const { group, source } = membership
  const found = membership.interface === undefined ? undefined : findInterface(group.family, membership.interface)
  if (typeof found === "string") return found
  return source === undefined
    ? (socket) => socket[joined ? "addMembership" : "dropMembership"](group.host, found?.address)
    : (socket) =>
      socket[joined ? "addSourceSpecificMembership" : "dropSourceSpecificMembership"](
        source.host,
        group.host,
        found?.address
      )
}
