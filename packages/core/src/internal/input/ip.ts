/** IP addresses between text and bytes. */
import ipaddr from "ipaddr.js"

export interface Ip {
  readonly bytes: Uint8Array
  readonly zone: string | undefined
}

const longestIp = "ffff:ffff:ffff:ffff:ffff:ffff:255.255.255.255".length

// ipaddr.js also takes `127.1`, octal and hexadecimal, on which programs disagree. Those are not addresses here.
// It throws and catches for most names, which is slow, so they are turned away first.
const isDottedQuad = (text: string): boolean => /^[\d.]+$/.test(text) && ipaddr.IPv4.isValidFourPartDecimal(text)

const parseV6 = (text: string): Array<number> | undefined => {
  const cut = text.lastIndexOf(":") + 1
  const tail = text.slice(cut)
  let groups = text
  if (tail.includes(".")) {
    // Rewritten as two groups, since ipaddr.js would read `::1.2.3.4` as `::ffff:1.2.3.4`.
    if (!isDottedQuad(tail)) return undefined
    const { parts } = ipaddr.IPv4.parse(tail).toIPv4MappedAddress()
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
    : zone === undefined && isDottedQuad(bare)
    ? ipaddr.IPv4.parse(bare).toByteArray()
    : undefined
  return octets && { bytes: Uint8Array.from(octets), zone }
}

export const isMapped = (bytes: Uint8Array): boolean =>
  bytes.length === 16 && bytes[10] === 0xff && bytes[11] === 0xff && bytes.findIndex((byte) => byte !== 0) === 10

/** The canonical text of RFC 5952. */
export const formatIp = (bytes: Uint8Array): string => {
  if (bytes.length === 4) return `${bytes[0]}.${bytes[1]}.${bytes[2]}.${bytes[3]}`
  if (isMapped(bytes)) return `::ffff:${formatIp(bytes.subarray(12))}`
  return new ipaddr.IPv6(Array.from(bytes)).toRFC5952String()
}
