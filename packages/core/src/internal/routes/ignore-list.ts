/** The hosts that bypass a proxy, compiled so that a look-up costs the same however many there are. */
import { formatIp, parseIp } from "../input/ip.js"
import { cleanSetting } from "../input/setting.js"
import { asciiHost, parsePort, splitHostAndPort, withoutFinalDot } from "./host.js"
import type { Authority } from "./uri.js"

export interface IgnoreList {
  /** An entry that covers the host and port, as it was written. */
  readonly match: (authority: Authority | undefined) => string | undefined
  /** The entries that have no meaning. */
  readonly skipped: ReadonlyArray<string>
}

/** Entries by host, then by port. */
type Table = Map<string, Map<number, string>>

/** A binary trie of address prefixes. */
interface Prefix {
  entry: string | undefined
  readonly next: [Prefix | undefined, Prefix | undefined]
}

const anyPort = 0

const emptyPrefix = (): Prefix => ({ entry: undefined, next: [undefined, undefined] })

const bit = (bytes: Uint8Array, index: number): 0 | 1 => (bytes[index >> 3] ?? 0) & (0x80 >> (index & 7)) ? 1 : 0

const nameKey = (name: string): string => withoutFinalDot(name).toLowerCase()

const add = (table: Table, host: string, port: number, entry: string): void => {
  table.set(host, (table.get(host) ?? new Map<number, string>()).set(port, entry))
}

const find = (table: Table, host: string, port: number | undefined): string | undefined => {
  const ports = table.get(host)
  return ports?.get(port ?? anyPort) ?? ports?.get(anyPort)
}

export const compileIgnoreList = (entries: Iterable<string>): IgnoreList => {
  const names: Table = new Map()
  const addresses: Table = new Map()
  const ranges = { ipv4: emptyPrefix(), ipv6: emptyPrefix() }
  const rangesOf = (bytes: Uint8Array) => bytes.length === 4 ? ranges.ipv4 : ranges.ipv6

  const addRange = (entry: string): boolean => {
    const [, base = "", length] = /^([^/]*)\/(\d{1,3})$/.exec(entry) ?? []
    const bytes = parseIp(base)?.bytes
    if (bytes === undefined || Number(length) > bytes.length * 8) return false
    let prefix = rangesOf(bytes)
    for (let index = 0; index < Number(length); index++) prefix = prefix.next[bit(bytes, index)] ??= emptyPrefix()
    prefix.entry ??= entry
    return true
  }

  const addHost = (entry: string): boolean => {
    const parts = splitHostAndPort(entry)
    if (parts === undefined) return false
    const port = parts.port === undefined ? anyPort : parsePort(parts.port)
    if (port === undefined || (port === 0 && parts.port !== undefined)) return false
    const ip = parseIp(parts.host)
    if (ip !== undefined) {
      add(addresses, formatIp(ip.bytes), port, entry)
      return true
    }
    const name = asciiHost(parts.host.replace(/^\*?\./, ""))
    // The likes of `192.168.` were meant as addresses, and a name never matches one.
    if (name === undefined || /^[\d.]+$|^\.|:/.test(name)) return false
    add(names, nameKey(name), port, entry)
    return true
  }

  const matchAddress = (bytes: Uint8Array, port: number | undefined): string | undefined => {
    let prefix: Prefix | undefined = rangesOf(bytes)
    for (let index = 0; prefix !== undefined; prefix = prefix.next[bit(bytes, index++)]) {
      if (prefix.entry !== undefined) return prefix.entry
    }
    return find(addresses, formatIp(bytes), port)
  }

  const matchName = (name: string, port: number | undefined): string | undefined => {
    let start = 0
    do {
      const entry = find(names, name.slice(start), port)
      if (entry !== undefined) return entry
      start = name.indexOf(".", start) + 1
    } while (start > 0)
    return undefined
  }

  let everything = false
  const skipped: Array<string> = []
  for (const written of entries) {
    const entry = cleanSetting(written)
    if (entry === "*") everything = true
    else if (entry !== "" && !(entry.includes("/") ? addRange(entry) : addHost(entry))) skipped.push(entry)
  }

  return {
    skipped,
    match: (authority) => {
      if (everything) return "*"
      if (authority === undefined) return undefined
      const ip = parseIp(authority.host)
      return ip ? matchAddress(ip.bytes, authority.port) : matchName(nameKey(authority.host), authority.port)
    }
  }
}
