/** The client's messages of SOCKS5 (RFC 1928, RFC 1929), SOCKS4 and SOCKS4a. A failure is its reason, in words. */
import * as Result from "#effect/Result"
import { concat, toBytes } from "../input/bytes.js"
import { parseIp } from "../input/ip.js"
import type { Scanner } from "../socket/scanning.js"
import { cutShort } from "./cut-short.js"

type Encoded = Result.Result<Uint8Array, string>

/** The ways to log in to a SOCKS5 proxy. */
export const methods = { none: 0, password: 2, noneAcceptable: 0xff } as const

export const socks4Granted = 0x5a

const connectCommand = 1
const addressTypes = { ipv4: 1, name: 3, ipv6: 4 } as const
const longestField = 255

const portBytes = (port: number): Uint8Array => Uint8Array.of(port >> 8, port & 0xff)

const field = (what: string, text: string): Encoded => {
  const bytes = toBytes(text)
  return bytes.length > longestField
    ? Result.fail(`${what} has ${bytes.length} bytes, and SOCKS carries ${longestField}`)
    : Result.succeed(bytes)
}

const withLength = (bytes: Uint8Array): Uint8Array => concat([Uint8Array.of(bytes.length), bytes])

export const socks5Greeting = (hasCredentials: boolean): Uint8Array =>
  hasCredentials ? Uint8Array.of(5, 2, methods.none, methods.password) : Uint8Array.of(5, 1, methods.none)

export const socks5Login = (username: string, password: string): Encoded =>
  Result.map(
    Result.all([field("the user name", username), field("the password", password)]),
    (fields) => concat([Uint8Array.of(1), ...fields.map(withLength)])
  )

export const socks5Request = (host: string, port: number): Encoded => {
  const ip = parseIp(host)?.bytes
  const type = ip === undefined ? addressTypes.name : ip.length === 4 ? addressTypes.ipv4 : addressTypes.ipv6
  return Result.map(
    ip === undefined ? Result.map(field("the host name", host), withLength) : Result.succeed(ip),
    (address) => concat([Uint8Array.of(5, connectCommand, 0, type), address, portBytes(port)])
  )
}

/** A name makes it a SOCKS4a request. Neither text may hold a NUL. */
export const socks4Request = (host: string, port: number, username: string): Encoded => {
  const ip = parseIp(host)?.bytes
  if (ip?.length === 16) return Result.fail("SOCKS4 cannot carry an IPv6 address")
  // 0.0.0.x says that a name follows, so the proxy would wait for one.
  if (ip?.subarray(0, 3).every((byte) => byte === 0) === true) return Result.fail(`SOCKS4 cannot carry ${host}`)
  return Result.map(
    Result.all([field("the user name", username), ...ip === undefined ? [field("the host name", host)] : []]),
    (texts) =>
      concat([
        Uint8Array.of(4, connectCommand),
        portBytes(port),
        ip ?? Uint8Array.of(0, 0, 0, 1),
        ...texts.flatMap((text) => [text, Uint8Array.of(0)])
      ])
  )
}

/** Every reply is a version and a code, which is its value. `measure` gives its length as far as that is known. */
const reply =
  (
    protocol: string,
    versions: ReadonlyArray<number>,
    measure: (bytes: Uint8Array) => number | string
  ): Scanner<number, string> =>
  (bytes, _, ended) => {
    const [version, code] = bytes
    if (version !== undefined && !versions.includes(version)) return Result.fail(`its reply is not ${protocol}`)
    const length = code === undefined ? 2 : measure(bytes)
    if (typeof length === "string") return Result.fail(length)
    if (code !== undefined && bytes.length >= length) return Result.succeed({ value: code, length })
    return ended ? Result.fail(cutShort) : undefined
  }

/** The method that the proxy chose. */
export const socks5Method: Scanner<number, string> = reply("SOCKS5", [5], () => 2)

/** 0 if the login is accepted. Some proxies answer with the version of SOCKS rather than that of the login. */
export const socks5LoginReply: Scanner<number, string> = reply("SOCKS5", [1, 5], () => 2)

/** 0 if the tunnel is open. A refusal is taken at its code, since proxies often cut the rest short. */
export const socks5Reply: Scanner<number, string> = reply("SOCKS5", [5], ([, code, , type, nameLength = 0]) => {
  if (code !== 0) return 2
  if (type === undefined || type === addressTypes.name) return 7 + nameLength
  if (type === addressTypes.ipv4) return 10
  return type === addressTypes.ipv6 ? 22 : `its reply has the unknown address type ${type}`
})

/** `socks4Granted` if the tunnel is open. */
export const socks4Reply: Scanner<number, string> = reply("SOCKS4", [0], ([, code]) => code === socks4Granted ? 8 : 2)
