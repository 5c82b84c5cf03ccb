/** Addresses to and from `struct sockaddr`. */
import { Address, type Driver } from "effect-sockets"
import { C, structs } from "./abi.js"
import type { Libc } from "./libc.js"
import { viewOf } from "./messages/arena.js"

const { sockaddr_in: v4, sockaddr_in6: v6, sockaddr_un: un } = structs

/** Room for any address. */
export const sockaddrSize: number = structs.sockaddr_storage.size

const mappedPrefix = Uint8Array.of(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff)
const nameRoom = new Uint8Array(C.IF_NAMESIZE)

/** The index of an interface that is given by name or by number; 0 if there is none. */
export const interfaceIndex = (libc: Libc, name: string): number =>
  /^\d{1,9}$/.test(name) ? Number(name) : name.includes("\0") ? 0 : libc.if_nametoindex(name)

/**
 * Writes an address for a socket of `family` into `sockaddrSize` bytes at `offset`, and gives its length. On an IPv6
 * socket an IPv4 address is mapped.
 */
export const encodeAddress = (
  libc: Libc,
  family: Address.Family,
  address: Address.Address,
  memory: Uint8Array,
  offset: number = 0
): number | Driver.Errno => {
  const { bytes } = address
  if (address.family === "unix") {
    if (family !== "unix") return "EAFNOSUPPORT"
    const start = un.sun_path + Number(address.kind === "abstract")
    if (start + bytes.length > un.size) return "ENAMETOOLONG"
    memory.fill(0, offset, offset + un.size)[offset] = C.AF_UNIX
    memory.set(bytes, offset + start)
    return start + bytes.length
  }
  if (family === "unix" || (family === "ipv4" && address.family !== "ipv4")) return "EAFNOSUPPORT"
  const size = family === "ipv4" ? v4.size : v6.size
  for (let i = offset; i < offset + size; i++) memory[i] = 0
  memory[offset] = family === "ipv4" ? C.AF_INET : C.AF_INET6
  memory[offset + v4.sin_port] = address.port >> 8
  memory[offset + v4.sin_port + 1] = address.port
  if (family === "ipv4") memory.set(bytes, offset + v4.sin_addr)
  else {
    memory.set(mappedPrefix, offset + v6.sin6_addr)
    memory.set(bytes, offset + v6.sin6_addr + 16 - bytes.length)
  }
  if (address.zone !== undefined) {
    const index = interfaceIndex(libc, address.zone)
    if (index === 0) return "ENODEV"
    viewOf(memory).setUint32(offset + v6.sin6_scope_id, index, true)
  }
  return size
}

const decodeUnix = (name: Uint8Array): Address.Unix => {
  if (name.length === 0) return Address.unnamed
  if (name[0] === 0) return Address.unsafeUnix("abstract", name.slice(1))
  const end = name.indexOf(0)
  return Address.unsafeUnix("path", name.slice(0, end < 0 ? name.length : end))
}

/** Reads the `length` bytes at `offset`. A mapped address is given as IPv4. */
export const decodeAddress = (
  libc: Libc,
  memory: Uint8Array,
  length: number,
  offset: number = 0
): Address.Address | undefined => {
  const family = length < un.sun_path ? undefined : memory[offset]
  if (family === C.AF_UNIX) return decodeUnix(memory.subarray(offset + un.sun_path, offset + Math.min(length, un.size)))
  const port = (memory[offset + v4.sin_port] ?? 0) << 8 | (memory[offset + v4.sin_port + 1] ?? 0)
  if (family === C.AF_INET) {
    return Address.unsafeInet(memory.slice(offset + v4.sin_addr, offset + v4.sin_addr + 4), port)
  }
  if (family !== C.AF_INET6) return undefined
  const start = offset + v6.sin6_addr
  if (mappedPrefix.every((byte, i) => memory[start + i] === byte)) {
    return Address.unsafeInet(memory.slice(start + mappedPrefix.length, start + 16), port)
  }
  const scope = viewOf(memory).getUint32(offset + v6.sin6_scope_id, true)
  const zone = scope === 0 ? undefined : libc.if_indextoname(scope, nameRoom) ?? String(scope)
  return Address.unsafeInet(memory.slice(start, start + 16), port, zone)
}
