/** IP addresses between text and bytes. */
import ipaddr from "ipaddr.js"

export interface Ip {
  readonly bytes: Uint8Array
  readonly zone: string | undefined
}

const longestIp = "ffff:ffff:ffff:ffff:ffff:ffff:255.255.255.255".length

const dottedQuad = /^(0|[1-9]\d{0,2})\.(0|[1-9]\d{0,2})\.(0|[1-9]\d{0,2})\.(0|[1-9]\d{0,2})$/

/** Not by ipaddr.js, which also takes `127.1`, octal and hexadecimal, on which programs disagree. */
const parseV4 = (text: string): Array<number> | undefined => {
  const octets = dottedQuad.exec(text)?.slice(1).map(Number)
  return octets?.every((octet) => octet <= 255) === true ? octets : undefined
}

const parseV6 = (text: string): Array<number> | undefined => {
  const cut = text.lastIndexOf(":") + 1
  const tail = text.slice(cut)
  let groups = text
  if (tail.includes(".")) {
    // Rewritten as two groups, since ipaddr.js would read `::1.2.3.4` as `::ffff:1.2.3.4`.
    const octets = parseV4(tail)
    if (octets === undefined) return undefined
    const { parts } = new ipaddr.IPv4(octets).toIPv4MappedAddress()
    groups = text.slice(0, cut) + parts.slice(6).map((part) => part.toString(16)).join(":")
  }
  const wellFormed = /^[0-9a-f:]+$/i.test(groups) && !/[0-9a-f]{5}/i.test(groups)
  return wellFormed && ipaddr.IPv6.isValid(groups) ? ipaddr.IPv6.parse(groups).toByteArray() : undefined
}

/** Reads a dotted quad, or an IPv6 address with an optional `%zone`. */
export const parseIp = (text: string): Ip | undefined => {
  const percent = text.indexOf("%")
  const bare = percent < 0 ? text : text.slice(0, percent)
  const zone = percent < 0 ? undefined : text.slice(percent + 1)
  if (bare.length > longestIp || (zone !== undefined && !/^[\w.~-]{1,64}$/.test(zone))) return undefined
  const octets = bare.includes(":")
    ? parseV6(bare)
    : zone === undefined
    ? parseV4(bare)
    : undefined
  return octets && { bytes: new Uint8Array(octets), zone }
}

export const isMapped = (bytes: Uint8Array): boolean =>
  bytes.length === 16 && bytes[10] === 0xff && bytes[11] === 0xff && bytes.findIndex((byte) => byte !== 0) === 10

/** The canonical text of RFC 5952. */
export const formatIp = (bytes: Uint8Array): string => {
  if (bytes.length === 4) return `${bytes[0]}.${bytes[1]}.${bytes[2]}.${bytes[3]}`
  if (isMapped(bytes)) return `::ffff:${formatIp(bytes.subarray(12))}`
  return new ipaddr.IPv6(Array.from(bytes)).toRFC5952String()
}
