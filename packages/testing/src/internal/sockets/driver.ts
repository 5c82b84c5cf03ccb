/** The driver of one simulated host. */
import type { Address, Driver } from "effect-sockets"
import type { Host } from "../net/host.js"
import type { World } from "../net/world.js"
import type { SimSocket } from "./socket.js"
import { TcpSocket } from "./tcp.js"
import { UdpSocket } from "./udp.js"
import { nameOf, namesOf, UnixSocket } from "./unix.js"

const capabilities: ReadonlySet<Driver.Capability> = new Set([
  "kernelBacklog",
  "readAfterFailedWrite",
  "immediateBind",
  "pair",
  "allOptions",
  "reusePort",
  "peek",
  "abstractUnix",
  "unixDatagram",
  "seqpacket",
  "controlMessages",
  "credentials",
  "multicast"
])

export const makeDriver = (world: World, host: Host): Driver.Driver => {
  const refusal = (): Driver.Errno | undefined => host.up ? world.plannedFailure(host, "open") : "ENETDOWN"
  const open = (family: Address.Family, type: Driver.SocketType, protocol: number): SimSocket | Driver.Errno => {
    if (family === "unix") return protocol === 0 ? new UnixSocket(world, host, type).claim() : "EPROTONOSUPPORT"
    if (type === "seqpacket") return "ESOCKTNOSUPPORT"
    if (protocol !== 0 && protocol !== (type === "stream" ? 6 : 17)) return "EPROTONOSUPPORT"
    return new (type === "stream" ? TcpSocket : UdpSocket)(world, host, family).claim()
  }
  const pair = (type: Driver.SocketType): readonly [SimSocket, SimSocket] => {
    const [one, other] = [new UnixSocket(world, host, type), new UnixSocket(world, host, type)]
    one.join(other)
    return [one.claim(), other.claim()]
  }
  return {
    name: "simulated",
    reason: `the host ${host.name} of a simulated network`,
    capabilities,
    open: (family, type, protocol) => refusal() ?? open(family, type, protocol),
    pair: (type) => refusal() ?? pair(type),
    removeSocketFile: (path) => namesOf(host).delete(nameOf({ kind: "path", path })) ? undefined : "ENOENT"
  }
}
