/** Multicast groups, through the options of RFC 3678 that serve both families. */
import type { Driver } from "effect-sockets"
import { C, structs } from "./abi.js"
import { setInt, setRaw } from "./options.js"
import { encodeAddress, interfaceIndex } from "./sockaddr.js"
import type { NativeSocket } from "./socket.js"

const { group_req: anySource, group_source_req: oneSource, ip_mreqn: mreqn } = structs

export const setMembership = (
  socket: NativeSocket,
  { group, interface: name, source }: Driver.Membership,
  joined: boolean
): Driver.Errno | undefined => {
  const { libc } = socket
  const index = name === undefined ? 0 : interfaceIndex(libc, name)
  if (name !== undefined && index === 0) return "ENODEV"
  // The shorter request is the start of the longer.
  const request = new Uint8Array(source === undefined ? anySource.size : oneSource.size)
  new DataView(request.buffer).setUint32(anySource.gr_interface, index, true)
  const failure = [
    encodeAddress(libc, group.family, group, request, anySource.gr_group),
    source && encodeAddress(libc, group.family, source, request, oneSource.gsr_source)
  ].find((length) => typeof length === "string")
  const option = source === undefined
    ? joined ? C.MCAST_JOIN_GROUP : C.MCAST_LEAVE_GROUP
    : joined
    ? C.MCAST_JOIN_SOURCE_GROUP
    : C.MCAST_LEAVE_SOURCE_GROUP
  return failure ?? setRaw(socket, group.family === "ipv4" ? C.IPPROTO_IP : C.IPPROTO_IPV6, option, request)
}

export const setMulticastInterface = (socket: NativeSocket, name: string): Driver.Errno | undefined => {
  const index = interfaceIndex(socket.libc, name)
  if (index === 0) return "ENODEV"
  const request = new DataView(new ArrayBuffer(mreqn.size))
  request.setInt32(mreqn.imr_ifindex, index, true)
  // An IPv6 socket's IPv4 traffic follows the IPv4 option.
  return setRaw(socket, C.IPPROTO_IP, C.IP_MULTICAST_IF, request) ??
    (socket.family === "ipv6" ? setInt(socket, C.IPPROTO_IPV6, C.IPV6_MULTICAST_IF, index) : undefined)
}
