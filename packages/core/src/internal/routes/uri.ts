/** The scheme, host and port of a URI (RFC 3986). `URL` would drop a default port, and refuses an IPv6 zone. */
import * as Result from "#effect/Result"
import { type Checked, invalid } from "../input/arguments.js"
import { toBytes, toText } from "../input/bytes.js"
import { quoteWithoutSecrets } from "../input/secrets.js"
import { asciiHost, joinHostAndPort, parsePort, splitHostAndPort } from "./host.js"

export interface Authority {
  /** In ASCII, with no brackets. */
  readonly host: string
  readonly port: number | undefined
}

export interface Uri {
  /** In lower case. */
  readonly scheme: string
  /** Absent from the likes of `mailto:ann@example.com` and `file:///etc`. */
  readonly authority: Authority | undefined
}

export const isScheme = (text: string): boolean => /^[a-z][a-z\d+.-]*$/i.test(text)

/** Decodes each escape once. A `%` that starts none stays. Gives nothing if the result is not UTF-8. */
export const percentDecode = (text: string): string | undefined => {
  let valid = true
  const decoded = text.replace(/(?:%[\da-f]{2})+/gi, (escapes) => {
    const bytes = Uint8Array.from(escapes.slice(1).split("%"), (hex) => parseInt(hex, 16))
    const run = toText(bytes)
    valid &&= toBytes(run).join() === bytes.join()
    return run
  })
  return valid ? decoded : undefined
}

/** Reads the `host:port` of a URI, or says what is wrong with it, without quoting it. */
export const parseAuthority = (text: string): Result.Result<Authority, string> => {
  const parts = splitHostAndPort(text)
  if (parts === undefined) return Result.fail("has brackets that do not enclose its host")
  if (parts.host === "") return Result.fail("has no host")
  // RFC 6874: in brackets the first escape is the `%` itself, and only the zone that follows may have others.
  if (parts.bracketed && /^[^%]*%(?!25)/.test(parts.host)) return Result.fail("must have %25 before its zone")
  const decoded = percentDecode(parts.host)
  const host = decoded === undefined ? undefined : asciiHost(decoded)
  if (host === undefined) return Result.fail("has a host that is neither a name nor an IP address")
  if (host.includes(":") !== parts.bracketed) {
    return Result.fail("must have brackets around an IPv6 address, and around nothing else")
  }
  if (parts.port === undefined || parts.port === "") return Result.succeed({ host, port: undefined })
  const port = parsePort(parts.port)
  return port === undefined
    ? Result.fail("has a port that is not a number up to 65535")
    : Result.succeed({ host, port })
}

export const parseUri = (operation: string, text: string): Checked<Uri> => {
  const refuse = (why: string) => invalid(operation, `${quoteWithoutSecrets(text)} ${why}`)
  if (typeof text !== "string") return refuse("is not a URI")
  const [, written = "", authority, rest = ""] = /^([^:]*):(?:\/\/([^/?#]*))?(.*)$/s.exec(text) ?? []
  if (!isScheme(written) || (authority === undefined && parsePort(rest) !== undefined)) {
    return refuse("does not start with a scheme, such as https://")
  }
  const scheme = written.toLowerCase()
  const at = authority?.lastIndexOf("@") ?? -1
  const user = authority?.slice(0, at + 1) ?? ""
  if (/%(?![\da-f]{2})/i.test(user + rest)) return refuse("has a % that is not followed by two hexadecimal digits")
  // Parsers disagree on which host such a URI names.
  if (/@.|\\/s.test(user)) return refuse("has an @ or a \\ in its credentials: write %40 or %5C")
  if (authority === undefined || authority === "") return Result.succeed({ scheme, authority: undefined })
  return Result.match(parseAuthority(authority.slice(at + 1)), {
    onFailure: refuse,
    onSuccess: (authority) => Result.succeed({ scheme, authority })
  })
}

/** `scheme://host:port`, which `parseUri` reads back. */
export const formatUri = (scheme: string, host: string, port: number): string =>
  `${scheme}://${joinHostAndPort(host.replace("%", "%25"), port)}`
