/** The client's messages of HTTP CONNECT (RFC 9110 section 9.3.6). A failure is its reason, in words. */
import { encodeBase64 } from "#effect/encodings"
import * as Result from "#effect/Result"
import { quote } from "../input/arguments.js"
import { toBytes, toText } from "../input/bytes.js"
import { joinHostAndPort } from "../routes/host.js"
import { isToken } from "../routes/proxy.js"
import type { Scanner } from "../socket/scanning.js"
import { cutShort } from "./cut-short.js"

export type Header = readonly [name: string, value: string]

export interface Reply {
  readonly status: number
  readonly reason: string
  /** Every `Proxy-Authenticate` header, joined. */
  readonly challenge: string | undefined
}

/** The most bytes in a reply's status line and headers. */
export const longestReply: number = 64 * 1024

const lineFeed = 0x0a
const carriageReturn = 0x0d
const version = toBytes("HTTP/1.")
const notHttp = "its reply is not HTTP/1"

export const basicAuthorization = (username: string, password: string): Result.Result<Header, string> =>
  username.includes(":")
    ? Result.fail("a user name for an HTTP proxy cannot hold a colon")
    : Result.succeed(["Proxy-Authorization", `Basic ${encodeBase64(`${username}:${password}`)}`])

/** Of headers that share a name, the last is sent. Values can be secrets, so no failure shows one. */
export const connectRequest = (
  host: string,
  port: number,
  headers: ReadonlyArray<Header>
): Result.Result<Uint8Array, string> => {
  // A zone names an interface of this machine, and means nothing to the proxy.
  const target = joinHostAndPort(host.replace(/%.*/, ""), port)
  const lines = new Map([["host", `Host: ${target}`]])
  for (const [name, value] of headers) {
    if (!isToken(name)) return Result.fail("the name of a proxy header is not an HTTP token")
    if (/[^\t\P{Cc}]/u.test(value)) return Result.fail(`the proxy header ${quote(name)} holds a control character`)
    lines.set(name.toLowerCase(), `${name}: ${value}`)
  }
  return Result.succeed(toBytes([`CONNECT ${target} HTTP/1.1`, ...lines.values(), "", ""].join("\r\n")))
}

/** The offset past the first empty line that ends at `from` or later. A bare LF ends a line too. */
const endOfHead = (bytes: Uint8Array, from: number): number | undefined => {
  for (let at = bytes.indexOf(lineFeed, from); at >= 0; at = bytes.indexOf(lineFeed, at + 1)) {
    if (bytes[bytes[at - 1] === carriageReturn ? at - 2 : at - 1] === lineFeed) return at + 1
  }
  return undefined
}

const parseHead = (head: string): Result.Result<Reply, string> => {
  const [first = "", ...headers] = head.split("\n").map((line) => line.replace(/\p{Cc}/gu, " ").trim())
  const [, status, reason = ""] = /^HTTP\/1\.\d +(\d{3})(?: (.*))?$/s.exec(first) ?? []
  if (status === undefined) return Result.fail(notHttp)
  const challenges = headers.flatMap((line) => /^proxy-authenticate:(.*)$/is.exec(line)?.[1]?.trim() ?? [])
  const challenge = challenges.length === 0 ? undefined : challenges.join(", ")
  return Result.succeed({ status: Number(status), reason, challenge })
}

/** One status line with its headers. A body is never read: after a 2xx there is none, and after a refusal we close. */
export const connectReply: Scanner<Reply, string> = (bytes, seen, ended) => {
  if (bytes.subarray(0, version.length).some((byte, index) => byte !== version[index])) return Result.fail(notHttp)
  const length = endOfHead(bytes.subarray(0, longestReply), seen)
  if (length !== undefined) {
    return Result.map(parseHead(toText(bytes.subarray(0, length))), (value) => ({ value, length }))
  }
  if (bytes.length >= longestReply) return Result.fail(`its reply has more than ${longestReply} bytes of headers`)
  return ended ? Result.fail(cutShort) : undefined
}
