/** What kind of IP address something is. */
import { Address } from "effect-sockets"

type Inet = Address.Inet
export type IpFamily = Inet["family"]

export const withPort = (address: Inet, port: number): Inet => Address.unsafeInet(address.bytes, port)

export const wildcard: Record<IpFamily, Inet> = {
  ipv4: Address.unsafeInet(new Uint8Array(4), 0),
  ipv6: Address.unsafeInet(new Uint8Array(16), 0)
}

export const loopback: Record<IpFamily, Inet> = {
  ipv4: Address.unsafeInet(Uint8Array.of(127, 0, 0, 1), 0),
  ipv6: Address.unsafeInet(new Uint8Array(16).fill(1, 15), 0)
}

export const isWildcard = ({ host }: Inet): boolean => host === "0.0.0.0" || host === "::"

export const isLoopback = ({ bytes, host }: Inet): boolean => bytes.length === 4 ? bytes[0] === 127 : host === "::1"

export const isMulticast = ({ bytes }: Inet): boolean =>
  bytes.length === 4 ? (bytes[0] ?? 0) >> 4 === 14 : bytes[0] === 255

export const isBroadcast = ({ host }: Inet): boolean =>
  host === "255.255.255.255" || host === "10.255.255.255" || host === "127.255.255.255"

/** Whether an address stands for many hosts. */
export const isGroup = (address: Inet): boolean => isMulticast(address) || isBroadcast(address)

/** As a socket uses it: a mapped address as IPv4, and no zone, since there is only one network. */
export const plain = (address: Inet): Inet =>
  address.zone === undefined ? Address.unmap(address) : withPort(address, address.port)

/** The addresses of the nth host: 10.0.0.n and fd00::n. */
export const numbered = (n: number): ReadonlyArray<Inet> => {
  const tail = [n >> 16, n >> 8, n]
  return [Uint8Array.of(10, ...tail), Uint8Array.of(0xfd, ...new Uint8Array(12), ...tail)].map((bytes) =>
    Address.unsafeInet(bytes, 0)
  )
}

/** A name as DNS compares it. */
export const canonical = (name: string): string => String(name).toLowerCase().replace(/\.$/, "")
