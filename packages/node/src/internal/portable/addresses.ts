/** Addresses, to and from the text that Node takes and gives. */
import * as Result from "#effect/Result"
import { Address, type Driver } from "effect-sockets"

/** An address that Node reported. A mapped one is given as IPv4. */
export const fromNode = (host: string | undefined, port: number | undefined): Address.Inet | undefined => {
  if (host === undefined || port === undefined) return undefined
  const bare = host.startsWith("::ffff:") && host.includes(".") ? host.slice(7) : host
  if (bare.includes(":")) return Result.getOrUndefined(Address.inet(bare, port))
  // This runs for every client and datagram, and Node's dotted quads need no checking.
  const bytes = new Uint8Array(4)
  for (let index = 0, octet = 0, value = 0; index <= bare.length; index++) {
    const digit = index < bare.length ? bare.charCodeAt(index) - 48 : -1
    if (digit < 0) bytes[octet++] = value
    value = digit < 0 ? 0 : value * 10 + digit
  }
  return Address.unsafeInet(bytes, port)
}

/** The host of an address, as a socket of `family` needs it. */
export const hostFor = (family: Address.Family, address: Address.Inet): string =>
  family === "ipv6" && address.family === "ipv4" ? `::ffff:${address.host}` : address.host

/** Every interface, and port 0. */
export const anyPort = (family: Address.Inet["family"]): Address.Inet =>
  Address.unsafeInet(new Uint8Array(family === "ipv4" ? 4 : 16), 0)

/** The address of a socket that has not been bound. */
export const unbound = (family: Address.Family): Address.Address =>
  family === "unix" ? Address.unnamed : anyPort(family)

/** Node cuts a longer path short without a word. `sun_path` has 108 bytes on Linux, and 104 on the BSDs. */
export const fitsSocketPath = (path: string): boolean =>
  Buffer.byteLength(path) <= (process.platform === "linux" ? 107 : 103)

/** The path to give Node for a Unix address. */
export const pathOf = (address: Address.Unix): { readonly path: string } | Driver.Errno => {
  // Node 20 pads an abstract name with NULs, which makes it another name.
  if (address.kind !== "path") return address.kind === "abstract" ? "ENOTSUP" : "EINVAL"
  if (!Buffer.from(address.path).equals(address.bytes)) return "ENOTSUP"
  // Node would take a path that reads as a number for a port.
  const path = Number(address.path) >= 0 ? `./${address.path}` : address.path
  return fitsSocketPath(path) ? { path } : "ENAMETOOLONG"
}
