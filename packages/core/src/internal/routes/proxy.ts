/** Turns a proxy setting into the routes that it stands for. */
import * as Redacted from "#effect/Redacted"
import * as Result from "#effect/Result"
import type { Proxied, Proxy, ProxyFields, Route } from "../../ProxyResolver.js"
import { quote } from "../input/arguments.js"
import { quoteWithoutSecrets, reveal } from "../input/secrets.js"
import { cleanSetting, encodingFault } from "../input/setting.js"
import { asciiHost } from "./host.js"
import { formatUri, isScheme, parseAuthority, percentDecode } from "./uri.js"

/** A failure is what is wrong, in words that follow the setting's name and hold no credential. */
type Parsed<A> = Result.Result<A, string>

export const direct: Route = Object.freeze({ _tag: "Direct" })

const longestChain = 8

const defaultPorts: ReadonlyMap<string, number> = new Map([
  ["http", 80],
  ["https", 443],
  ...["socks", "socks4", "socks4a", "socks5", "socks5h"].map((protocol) => [protocol, 1080] as const)
])

export const isOneLine = (text: unknown): boolean => typeof text === "string" && !/[\r\n\0]/.test(text)

/** RFC 9110 section 5.6.2. */
export const isToken = (name: string): boolean => /^[\w!#$%&'*+.^`|~-]+$/.test(name)

const fieldsOfUri = (uri: string): Parsed<ProxyFields> => {
  if (uri === "") return Result.fail("is empty")
  const fault = encodingFault(uri)
  if (fault !== undefined) return Result.fail(fault)
  if (/\s/.test(uri)) return Result.fail("has a space: leave out any comment, and write a space in a password as %20")
  const [prefix = "", protocol = "http"] = /^([^:/@]*):\/\//.exec(uri) ?? []
  // A proxy's URI has no path, so all before the last `@` is credentials, even if it holds a bare `/`, `#` or `@`.
  const rest = uri.slice(prefix.length)
  if (rest.includes("://")) return Result.fail("has more than one URI")
  const at = rest.lastIndexOf("@")
  const address = rest.slice(at + 1).replace(/\/$/, "")
  if (/[/?#]/.test(address)) return Result.fail("has a path, which a proxy has not (PAC files are not read)")
  const [user = "", ...secret] = rest.slice(0, Math.max(at, 0)).split(":")
  const username = percentDecode(user)
  const password = percentDecode(secret.join(":"))
  if (username === undefined || password === undefined) {
    return Result.fail("has credentials whose escapes are not UTF-8: write a % as %25")
  }
  return Result.map(parseAuthority(address), (authority) => ({
    protocol,
    ...authority,
    ...(at > 0 && { username }),
    ...(secret.length > 0 && { password })
  }))
}

const checkedHeaders = (headers: NonNullable<ProxyFields["headers"]>): Parsed<Record<string, Redacted.Redacted>> => {
  const entries = Object.entries(headers)
  for (const [name, value] of entries) {
    // A name that fails may be a whole header line, so it is not shown.
    if (!isToken(name)) return Result.fail("has a header whose name is not a single word")
    if (!isOneLine(reveal(value))) return Result.fail(`has a header, ${quote(name)}, that is not one line of text`)
  }
  return Result.succeed(Object.fromEntries(entries.map(([name, value]) => [name, Redacted.make(reveal(value))])))
}

const previousHop = (via: Proxy, hops: number): Parsed<Proxied | undefined> =>
  hops >= longestChain
    ? Result.fail(`makes a chain of more than ${longestChain} proxies`)
    : Result.flatMap(
      Result.mapError(parseProxy(via, hops + 1), (why) => hops === 1 ? `goes via a proxy that ${why}` : why),
      ([route, ...others]) =>
        others.length > 0
          ? Result.fail("goes via socks, which is three protocols: name one, such as socks5")
          : Result.succeed(route?._tag === "Proxied" ? route : undefined)
    )

const routesOfFields = (fields: ProxyFields, hops: number): Parsed<ReadonlyArray<Route>> =>
  Result.gen(function*() {
    const { password, username } = fields
    if (typeof fields.protocol !== "string" || !isScheme(fields.protocol)) {
      return yield* Result.fail("has a protocol that is not like http or socks5")
    }
    const protocol = fields.protocol.toLowerCase()
    if (protocol === "direct") return yield* Result.fail("has a host, which direct:// has not")
    const host = typeof fields.host === "string" ? asciiHost(fields.host) : undefined
    if (host === undefined) return yield* Result.fail("has a host that is neither a name nor an IP address")
    if (/^\d+$/.test(host)) return yield* Result.fail("has a number where its host should be")
    const port = fields.port ?? defaultPorts.get(protocol)
    if (port === undefined) return yield* Result.fail(`needs a port, since ${quote(protocol)} has no usual one`)
    if (!Number.isInteger(port) || port < 1 || port > 65535) {
      return yield* Result.fail("has a port that is not a number from 1 to 65535")
    }
    if (!isOneLine(username ?? "") || !isOneLine(reveal(password ?? ""))) {
      return yield* Result.fail("has a user name or password that is not one line of text, without NUL")
    }
    const headers = fields.headers && (yield* checkedHeaders(fields.headers))
    const via = fields.via === undefined ? undefined : yield* previousHop(fields.via, hops)
    const hop = {
      host,
      port,
      ...(username !== undefined && { username }),
      ...(password !== undefined && { password: Redacted.make(reveal(password)) }),
      ...(headers && { headers }),
      ...(via && { via })
    }
    const protocols = protocol === "socks" ? ["socks5", "socks4a", "socks4"] : [protocol]
    return protocols.map((protocol): Route => ({ _tag: "Proxied", protocol, ...hop }))
  })

export const parseProxy = (proxy: Proxy, hops: number = 1): Parsed<ReadonlyArray<Route>> => {
  if (typeof proxy === "string" || Redacted.isRedacted(proxy)) {
    const uri = cleanSetting(reveal(proxy))
    if (uri.toLowerCase() === "direct://") return Result.succeed([direct])
    return fieldsOfUri(uri).pipe(
      Result.flatMap((fields) => routesOfFields(fields, hops)),
      Result.mapError((why) => typeof proxy === "string" && uri !== "" ? `${why}: ${quoteWithoutSecrets(uri)}` : why)
    )
  }
  if (typeof proxy !== "object" || proxy === null) return Result.fail("is neither a URI nor the fields of a proxy")
  return "_tag" in proxy && proxy._tag === "Direct" ? Result.succeed([direct]) : routesOfFields(proxy, hops)
}

export const formatRoute = (route: Route): string =>
  route._tag === "Direct"
    ? "direct://"
    : formatUri(route.protocol, route.host, route.port) + (route.via ? ` via ${formatRoute(route.via)}` : "")
