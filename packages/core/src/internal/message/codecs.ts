/** The data of Linux's control messages, to and from values. Decoding gives nothing for bytes of the wrong shape. */
import type { Credentials, RawControl } from "../../Driver.js"
import { quote } from "../input/arguments.js"
import { formatIp, isMapped, parseIp } from "../input/ip.js"
import type { PacketInfo } from "../types/control.js"

type Name = readonly [level: number, type: number]

export const SCM_RIGHTS: Name = [1, 1]
const SCM_CREDENTIALS: Name = [1, 2]
const SCM_PIDFD: Name = [1, 4]
const SCM_TIMESTAMPNS: Name = [1, 35]
const IP_TOS: Name = [0, 1]
const IP_TTL: Name = [0, 2]
const IP_PKTINFO: Name = [0, 8]
const IPV6_PKTINFO: Name = [41, 50]
const IPV6_HOPLIMIT: Name = [41, 52]
const IPV6_TCLASS: Name = [41, 67]

/** Linux's `SCM_MAX_FD`. */
export const maxDescriptors = 253

/** `encode` throws for a value that has no encoding. */
export interface Codec<A> {
  readonly encode: (value: A) => RawControl
  readonly decode: (control: RawControl) => A | undefined
}

export const is = (control: RawControl, [level, type]: Name): boolean =>
  control.level === level && control.type === type

const raw = ([level, type]: Name, data: Uint8Array): RawControl => ({ level, type, data })

const view = (data: Uint8Array): DataView => new DataView(data.buffer, data.byteOffset, data.length)

export const packInts = (values: ReadonlyArray<number>): Uint8Array => new Uint8Array(Int32Array.from(values).buffer)

const whole = (name: string, value: number, min: number, max: number): number => {
  if (Number.isInteger(value) && value >= min && value <= max) return value
  throw new RangeError(`${name} must be a whole number from ${min} to ${max}, not ${quote(value)}`)
}

/** Whether receiving this opened descriptors. */
export const holdsDescriptors = (control: RawControl): boolean => is(control, SCM_RIGHTS) || is(control, SCM_PIDFD)

export const descriptorsIn = (control: RawControl): Array<number> =>
  holdsDescriptors(control)
    ? Array.from({ length: control.data.length >> 2 }, (_, index) => view(control.data).getInt32(index * 4, true))
    : []

export const credentials: Codec<Credentials> = {
  encode: ({ gid, pid, uid }) =>
    raw(
      SCM_CREDENTIALS,
      packInts([
        whole("pid", pid, 0, 2 ** 31 - 1),
        whole("uid", uid, 0, 2 ** 32 - 1),
        whole("gid", gid, 0, 2 ** 32 - 1)
      ])
    ),
  decode: (control) => {
    if (!is(control, SCM_CREDENTIALS) || control.data.length !== 12) return undefined
    const fields = view(control.data)
    return { pid: fields.getInt32(0, true), uid: fields.getUint32(4, true), gid: fields.getUint32(8, true) }
  }
}

export const decodeTimestamp = (control: RawControl): bigint | undefined =>
  is(control, SCM_TIMESTAMPNS) && control.data.length === 16
    ? view(control.data).getBigInt64(0, true) * 1_000_000_000n + view(control.data).getBigInt64(8, true)
    : undefined

const headerByte = (name: string, min: number, ipv4: Name, ipv6: Name): Codec<number> => ({
  encode: (value) => raw(ipv4, packInts([whole(name, value, min, 255)])),
  // IP_TOS arrives as one byte, and the others as an int.
  decode: (control) =>
    (is(control, ipv4) || is(control, ipv6)) && (control.data.length === 1 || control.data.length === 4)
      ? control.data[0]
      : undefined
})

export const ttl: Codec<number> = headerByte("ttl", 1, IP_TTL, IPV6_HOPLIMIT)
export const tos: Codec<number> = headerByte("tos", 0, IP_TOS, IPV6_TCLASS)

/** A TTL or TOS is built under its IPv4 name, which the kernel ignores on an IPv6 packet. */
export const forIpv6 = (control: RawControl): RawControl =>
  is(control, IP_TTL)
    ? raw(IPV6_HOPLIMIT, control.data)
    : is(control, IP_TOS)
    ? raw(IPV6_TCLASS, control.data)
    : control

// in_pktinfo is { index, local address, destination }, and in6_pktinfo is { address, index }.
const packetInfoOf = (host: Uint8Array, interfaceIndex: number): RawControl => {
  const index = packInts([interfaceIndex])
  return host.length === 4
    ? raw(IP_PKTINFO, Uint8Array.of(...index, ...host, ...host))
    : raw(IPV6_PKTINFO, Uint8Array.of(...host, ...index))
}

const isIpv4Info = (control: RawControl): boolean => is(control, IP_PKTINFO) && control.data.length === 12
const isIpv6Info = (control: RawControl): boolean => is(control, IPV6_PKTINFO) && control.data.length === 20

export const packetInfo: Codec<PacketInfo> = {
  encode: ({ host, interfaceIndex }) => {
    const ip = parseIp(host)
    if (ip === undefined) throw new RangeError(`${quote(host)} is not an IP address`)
    const index = whole("interfaceIndex", interfaceIndex, 0, 2 ** 31 - 1)
    return packetInfoOf(isMapped(ip.bytes) ? ip.bytes.subarray(12) : ip.bytes, index)
  },
  decode: (control) => {
    const { data } = control
    if (isIpv4Info(control)) return { host: formatIp(data.subarray(8)), interfaceIndex: view(data).getInt32(0, true) }
    if (!isIpv6Info(control)) return undefined
    const host = data.subarray(isMapped(data.subarray(0, 16)) ? 12 : 0, 16)
    return { host: formatIp(host), interfaceIndex: view(data).getInt32(16, true) }
  }
}

/**
 * From the control part of a datagram that arrived, the packet info that makes a reply come from the address that was
 * asked. Routing chooses the way back, unless the address means something on one link only.
 */
export const replyInfo = (arrived: ReadonlyArray<RawControl>): RawControl | undefined => {
  // The IPv4 form comes first: for a broadcast, it alone has an address that a reply can come from.
  const ipv4 = arrived.find(isIpv4Info)?.data
  if (ipv4 !== undefined) return packetInfoOf(ipv4.subarray(4, 8), 0)
  const data = arrived.find(isIpv6Info)?.data
  if (data === undefined) return undefined
  const host = data.subarray(0, 16)
  const index = view(data).getInt32(16, true)
  if (isMapped(host)) return packetInfoOf(host.subarray(12), 0)
  if (host[0] === 0xff) return packetInfoOf(new Uint8Array(16), index)
  const linkLocal = (view(data).getUint16(0) & 0xffc0) === 0xfe80
  return packetInfoOf(host, linkLocal ? index : 0)
}
