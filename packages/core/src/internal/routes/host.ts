/** Hosts and ports as people write them. */
import { parseIp } from "../input/ip.js"

// RFC 1035 section 2.3.4, without the final dot.
const longestName = 253

// Punycode takes quadratic time, and no name that fits in DNS is longer than this before it is converted.
const longestUnicodeName = 1024

const isAscii = (text: string): boolean => !/[\u0080-\uffff]/.test(text)

const toPunycode = (name: string): string | undefined => {
  if (name.length > longestUnicodeName || /[^\w.~\u0080-\uffff-]/.test(name)) return undefined
  // URL would read a name that ends in a number as an IPv4 address, so it is given one that ends in a letter.
  try {
    return new URL(`http://${name}.a`).hostname.slice(0, -2)
  } catch {
    // Not URL.canParse: once Node 20 has optimised a call to it, it refuses Latin-1 letters.
    return undefined
  }
}

export const withoutFinalDot = (name: string): string => name.endsWith(".") ? name.slice(0, -1) : name

/**
 * A host as it goes on the wire: an IP address or ASCII name as it is, and a Unicode name as punycode. Anything else
 * gives nothing, so the result is safe in a header or a handshake.
 */
export const asciiHost = (host: string): string | undefined => {
  if (host.includes(":")) return parseIp(host) && host
  const name = isAscii(host) ? host : toPunycode(host)
  return name !== undefined && withoutFinalDot(name).length <= longestName && /^\.*[\w~-][\w.~-]*$/.test(name)
    ? name
    : undefined
}

export const parsePort = (text: string): number | undefined =>
  /^\d+$/.test(text) && Number(text) <= 65535 ? Number(text) : undefined

export interface HostAndPort {
  readonly host: string
  /** What followed the colon, if there was one. */
  readonly port: string | undefined
  readonly bracketed: boolean
}

/** Splits `host`, `host:port`, `[host]` or `[host]:port`. Text with several colons and no brackets is all host. */
export const splitHostAndPort = (text: string): HostAndPort | undefined => {
  if (text.startsWith("[")) {
    const [, host, port] = /^\[([^\]]*)\](?::(.*))?$/s.exec(text) ?? []
    return host === undefined ? undefined : { host, port, bracketed: true }
  }
  const colon = text.indexOf(":")
  return colon < 0 || colon !== text.lastIndexOf(":")
    ? { host: text, port: undefined, bracketed: false }
    : { host: text.slice(0, colon), port: text.slice(colon + 1), bracketed: false }
}

/** `host:port`, with an IPv6 address in brackets. */
export const joinHostAndPort = (host: string, port: number): string =>
  host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`
