/** Packets as a pcap file: raw IP with valid checksums, and timestamps in microseconds. */
import { Driver } from "effect-sockets"
import type { Packet, SegmentKind } from "../../Trace.js"

const LINKTYPE_RAW = 101
const [FIN, SYN, RST, PSH, ACK] = [0x01, 0x02, 0x04, 0x08, 0x10]

const tcpFlags: Record<SegmentKind, number> = {
  "syn": SYN,
  "syn-ack": SYN | ACK,
  "ack": ACK,
  "probe": ACK,
  "data": PSH | ACK,
  "fin": FIN | ACK,
  "reset": RST | ACK
}

const u16 = (value: number): Array<number> => [value >>> 8 & 0xff, value & 0xff]
const u32 = (value: number): Array<number> => [...u16(value >>> 16), ...u16(value)]

/** RFC 1071. Only the last part may have an odd length. */
const checksum = (...parts: ReadonlyArray<ArrayLike<number>>): Array<number> => {
  let sum = 0
  for (const part of parts) {
    for (let at = 0; at < part.length; at += 2) sum += (part[at] ?? 0) * 256 + (part[at + 1] ?? 0)
  }
  return u16(0xffff - sum % 0xffff)
}

/** A TCP header with no checksum. The initial sequence numbers are 0, and the window is always wide open. */
const tcpHeader = (ports: Array<number>, { kind, offset, received }: NonNullable<Packet["segment"]>): Array<number> => {
  const opening = kind === "syn" || kind === "syn-ack"
  const windowScale = opening ? [1, 3, 3, 14] : []
  return [
    ...ports,
    ...u32(opening ? 0 : kind === "probe" ? offset : offset + 1),
    ...u32(kind === "syn" ? 0 : received + 1),
    (5 + windowScale.length / 4) << 4,
    tcpFlags[kind],
    ...u16(0xffff),
    ...u32(0),
    ...windowScale
  ]
}

const frame = ({ destination, payload, segment, source, time }: Packet): ReadonlyArray<Uint8Array> => {
  const ports = [...u16(source.port ?? 0), ...u16(destination.port ?? 0)]
  const protocol = segment === undefined ? 17 : 6
  const transport = segment === undefined ? [...ports, ...u16(8 + payload.length), 0, 0] : tcpHeader(ports, segment)
  const length = transport.length + payload.length
  const addresses = [...source.bytes, ...destination.bytes]
  transport.splice(
    segment === undefined ? 6 : 16,
    2,
    ...checksum(addresses, u16(protocol), u16(length), transport, payload)
  )
  const v4 = [0x45, 0, ...u16(20 + length), 0, 0, 0x40, 0, 64, protocol]
  const ip = source.family === "ipv4"
    ? [...v4, ...checksum(v4, addresses), ...addresses]
    : [0x60, 0, 0, 0, ...u16(length), protocol, 64, ...addresses]
  const micros = Math.round(time * 1000)
  const size = u32(ip.length + length)
  const record = [...u32(Math.floor(micros / 1e6)), ...u32(micros % 1e6), ...size, ...size]
  return [Uint8Array.from([...record, ...ip, ...transport]), payload]
}

export const toPcap = (packets: ReadonlyArray<Packet>): Uint8Array => {
  const header = [...u32(0xa1b2c3d4), ...u16(2), ...u16(4), ...u32(0), ...u32(0), ...u32(262144), ...u32(LINKTYPE_RAW)]
  const parts = [Uint8Array.from(header), ...packets.flatMap(frame)]
  const file = new Uint8Array(Driver.lengthOf(parts))
  Driver.gather(parts, file)
  return file
}
