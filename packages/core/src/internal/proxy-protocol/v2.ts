/** The binary PROXY header: section 2.2 of HAProxy's proxy-protocol.txt. */
import * as Address from "../../Address.js"
import type { Field, Header } from "../../ProxyProtocol.js"
import { concat, toBytes, totalLength } from "../input/bytes.js"
import { anonymous, type Found, incomplete, inOneFamily, malformed } from "./codec.js"

export const signature: Uint8Array = toBytes("\r\n\r\n\0\r\nQUIT\n")

/** The signature, the command, the family and the length of the rest. */
export const smallest: number = 16
export const largest: number = smallest + 0xffff
export const checksumField: number = 0x03

const paddingField = 0x04
const localCommand = 0x20
const proxyCommand = 0x21
const unixFamily = 3
const unixSize = 108
/** The bytes of one address without its port, by the number of its family. */
const hostSizes = [0, 4, 16, unixSize]

const crcTable = Int32Array.from({ length: 256 }, (_, crc) => {
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0x82f63b78 : crc >>> 1
  return crc
})

/** CRC-32C (RFC 4960 appendix B) of a header, with the four bytes at `at` taken as zero. */
const checksumOf = (header: Uint8Array, at: number): number =>
  ~header.reduce(
    (crc, byte, index) => (crc >>> 8) ^ (crcTable[(crc ^ (index >= at && index < at + 4 ? 0 : byte)) & 0xff] ?? 0),
    -1
  )

const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length)

const uint16 = (value: number): Uint8Array => Uint8Array.of(value >> 8, value)

const readUnix = (name: Uint8Array): Address.Unix => {
  if (name[0] !== 0) return Address.unsafeUnix("path", name.includes(0) ? name.slice(0, name.indexOf(0)) : name)
  const last = name.findLastIndex((byte) => byte !== 0)
  return last < 0 ? Address.unnamed : Address.unsafeUnix("abstract", name.slice(1, last + 1))
}

/** The fields from `start` on, or what is wrong with them. */
const readFields = (header: Uint8Array, start: number): Array<Field> | string => {
  const view = viewOf(header)
  const fields: Array<Field> = []
  let checked = false
  for (let at = start, end: number; at < header.length; at = end) {
    const type = view.getUint8(at)
    end = at + 3 > header.length ? Infinity : at + 3 + view.getUint16(at + 1)
    if (end > header.length) return `its field of type ${type} runs past its end`
    if (type === checksumField) {
      if (checked) return "it has two checksums"
      checked = end === at + 7 && view.getInt32(at + 3) === checksumOf(header, at + 3)
      if (!checked) return "its checksum is wrong"
    } else if (type !== paddingField) fields.push({ type, value: new Uint8Array(header.subarray(at + 3, end)) })
  }
  return fields
}

export const decode = (bytes: Uint8Array, maxSize: number): Found => {
  if (bytes.length < smallest) return incomplete
  const view = viewOf(bytes)
  const command = view.getUint8(12)
  const family = view.getUint8(13) >> 4
  const transport = view.getUint8(13) & 0xf
  const length = smallest + view.getUint16(14)
  if (command !== localCommand && command !== proxyCommand) {
    return malformed(`its version and command are 0x${command.toString(16)}, not 0x20 or 0x21`)
  }
  if (command === proxyCommand && (family > unixFamily || transport > 2)) {
    return malformed(`its family and transport, 0x${view.getUint8(13).toString(16)}, are not assigned`)
  }
  if (length > maxSize) return { _tag: "TooLarge", size: length, maxSize }
  if (bytes.length < length) return incomplete
  if (command === localCommand || family === 0 || transport === 0) return anonymous(2, length)

  const size = hostSizes[family] ?? 0
  const ports = smallest + 2 * size
  const end = family === unixFamily ? ports : ports + 4
  if (length < end) return malformed(`it has ${length} bytes, and its addresses need ${end}`)
  const fields = readFields(bytes.subarray(0, length), end)
  if (typeof fields === "string") return malformed(fields)
  const address = (index: 0 | 1): Address.Address => {
    const host = new Uint8Array(bytes.subarray(smallest + index * size, smallest + (index + 1) * size))
    return family === unixFamily
      ? readUnix(host)
      : Address.unmap(Address.unsafeInet(host, view.getUint16(ports + 2 * index)))
  }
  const type = transport === 1 ? "stream" : "datagram"
  const header: Header = { version: 2, remoteAddress: address(0), localAddress: address(1), type, fields }
  return { _tag: "Header", header, length }
}

const writeUnix = (address: Address.Address): Uint8Array => {
  const name = new Uint8Array(unixSize)
  name.set(address.bytes, address.family === "unix" && address.kind === "abstract" ? 1 : 0)
  return name
}

/** The number of the family, and the block of addresses. */
const writeAddresses = (remote: Address.Address, local: Address.Address): [number, Array<Uint8Array>] => {
  if (remote.family === "unix" || local.family === "unix") return [unixFamily, [writeUnix(remote), writeUnix(local)]]
  const [from, to] = inOneFamily(remote, local)
  return [hostSizes.indexOf(from.bytes.length), [from.bytes, to.bytes, uint16(from.port), uint16(to.port)]]
}

/** The caller checks that the result is no longer than `largest`. */
export const encode = ({ fields, localAddress, remoteAddress, type }: Header, checksum: boolean): Uint8Array => {
  if (remoteAddress === undefined || localAddress === undefined) {
    return concat([signature, Uint8Array.of(localCommand, 0, 0, 0)])
  }
  const [family, body] = writeAddresses(remoteAddress, localAddress)
  for (const { type, value } of checksum ? [...fields, { type: checksumField, value: new Uint8Array(4) }] : fields) {
    body.push(Uint8Array.of(type), uint16(value.length), value)
  }
  const kind = Uint8Array.of(proxyCommand, family << 4 | (type === "stream" ? 1 : 2))
  const header = concat([signature, kind, uint16(totalLength(body)), ...body])
  if (checksum) viewOf(header).setInt32(header.length - 4, checksumOf(header, header.length - 4))
  return header
}
