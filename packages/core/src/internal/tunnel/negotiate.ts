/** Drives the proxy codecs over a connection, and turns a proxy's refusals into typed errors. */
import * as Effect from "#effect/Effect"
import * as Result from "#effect/Result"
import type { Connection } from "../../Connection.js"
import type { ProxyHandshake, Request } from "../../ProxyHandshake.js"
import * as Errors from "../../SocketError.js"
import { integer, quote } from "../input/arguments.js"
import { quoteWithoutSecrets, reveal } from "../input/secrets.js"
import { asciiHost } from "../routes/host.js"
import { isOneLine } from "../routes/proxy.js"
import { counted } from "../socket/errno.js"
import { scan, type Scanner } from "../socket/scanning.js"
import { coreOf } from "../views/connection.js"
import { basicAuthorization, connectReply, connectRequest, type Header } from "./connect.js"
import { cutShort } from "./cut-short.js"
import * as Socks from "./socks.js"

type Negotiate = ProxyHandshake["negotiate"]
type Refusal = new(details: Errors.Details) => Errors.SocketError

const operation = "negotiate with proxy"
const mostInterimReplies = 8

const refuse = (
  kind: Refusal,
  detail: string,
  more?: Errors.ProxyReply & { readonly cause?: unknown }
): Result.Result<never, Errors.SocketError> => Result.fail(counted(new kind({ operation, detail, ...more })))

const orRefuse = <A>(kind: Refusal, result: Result.Result<A, string>): Result.Result<A, Errors.SocketError> =>
  Result.orElse(result, (detail) => refuse(kind, detail))

const receive = <A>(connection: Connection, reply: Scanner<A, string>): Effect.Effect<A, Errors.SocketError> =>
  Effect.catch(
    scan(coreOf(connection), reply),
    (error) => {
      if (typeof error !== "string") return Effect.fail(error)
      const cause = error === cutShort ? new Errors.UnexpectedEnd({ operation }) : undefined
      return Effect.fromResult(refuse(Errors.ProxyFailed, error, cause && { cause }))
    }
  )

const exchange = <A>(
  connection: Connection,
  message: Uint8Array,
  reply: Scanner<A, string>
): Effect.Effect<A, Errors.SocketError> => Effect.andThen(connection.write(message), receive(connection, reply))

/** A dial has checked its request already, but a program may call a handshake itself, with a host that a peer named. */
const check = ({ host, port, proxy: { username = "" } }: Request): Result.Result<unknown, Errors.SocketError> =>
  typeof host !== "string" || asciiHost(host) !== host
    ? refuse(Errors.InvalidArgument, `${quoteWithoutSecrets(host)} is neither an ASCII host name nor an IP address`)
    : isOneLine(username)
    ? integer(operation, "the port", port, 0, 65535)
    : refuse(Errors.InvalidArgument, "the user name is not one line of text, without NUL")

const checking = (negotiate: Negotiate): Negotiate => (connection, request) =>
  Effect.flatMap(Effect.fromResult(check(request)), () => negotiate(connection, request))

// RFC 1928 section 6.
const socks5Refusals = new Map<number, readonly [Refusal, string]>([
  [1, [Errors.ProxyFailed, "general failure"]],
  [2, [Errors.ProxyNotAllowed, "forbidden by its rules"]],
  [3, [Errors.NetworkUnreachable, "reported by the proxy"]],
  [4, [Errors.HostUnreachable, "reported by the proxy"]],
  [5, [Errors.ConnectionRefused, "reported by the proxy"]],
  [6, [Errors.HostUnreachable, "the proxy reports that the TTL expired"]],
  [7, [Errors.ProxyFailed, "it does not support CONNECT"]],
  [8, [Errors.ProxyFailed, "it does not support this type of address"]]
])

export const socks5: Negotiate = checking((connection, { host, port, proxy: { password, username } }) =>
  Effect.gen(function*() {
    const request = yield* Effect.fromResult(orRefuse(Errors.ProxyFailed, Socks.socks5Request(host, port)))
    const login = username === undefined && password === undefined
      ? undefined
      : yield* Effect.fromResult(
        orRefuse(Errors.ProxyFailed, Socks.socks5Login(username ?? "", reveal(password ?? "")))
      )

    const method = yield* exchange(connection, Socks.socks5Greeting(login !== undefined), Socks.socks5Method)
    if (method === Socks.methods.password && login !== undefined) {
      const status = yield* exchange(connection, login, Socks.socks5LoginReply)
      if (status !== 0) {
        return yield* Effect.fromResult(refuse(Errors.ProxyAuthFailed, "wrong user name or password", { status }))
      }
    } else if (method !== Socks.methods.none) {
      const understood = method === Socks.methods.password || method === Socks.methods.noneAcceptable
      return yield* Effect.fromResult<never, Errors.SocketError>(
        understood && login === undefined
          ? refuse(Errors.ProxyNeedsAuth, "give it a user name and a password")
          : refuse(Errors.ProxyAuthFailed, "it takes no way of logging in that was offered")
      )
    }

    const status = yield* exchange(connection, request, Socks.socks5Reply)
    if (status === 0) return
    const [kind, meaning] = socks5Refusals.get(status) ?? [Errors.ProxyFailed, "unknown refusal"]
    return yield* Effect.fromResult(refuse(kind, `${meaning} (SOCKS5 reply ${status})`, { status }))
  })
)

const socks4Refusals = new Map([
  [0x5b, "request rejected or failed"],
  [0x5c, "it cannot reach this host's identd"],
  [0x5d, "identd reports another user"]
])

export const socks4: Negotiate = checking((connection, { host, port, proxy }) =>
  Effect.gen(function*() {
    const request = yield* Effect.fromResult(
      orRefuse(Errors.ProxyFailed, Socks.socks4Request(host, port, proxy.username ?? ""))
    )
    const status = yield* exchange(connection, request, Socks.socks4Reply)
    if (status === Socks.socks4Granted) return
    const meaning = socks4Refusals.get(status) ?? "unknown refusal"
    return yield* Effect.fromResult(refuse(Errors.ProxyFailed, `${meaning} (SOCKS4 reply ${status})`, { status }))
  })
)

export const http: Negotiate = checking((connection, { host, port, proxy: { headers = {}, password, username } }) =>
  Effect.gen(function*() {
    const basic = username === undefined || password === undefined
      ? []
      : [yield* Effect.fromResult(orRefuse(Errors.InvalidArgument, basicAuthorization(username, reveal(password))))]
    const sent = [...basic, ...Object.entries(headers).map(([name, value]): Header => [name, reveal(value)])]
    const request = yield* Effect.fromResult(orRefuse(Errors.InvalidArgument, connectRequest(host, port, sent)))

    let reply = yield* exchange(connection, request, connectReply)
    // RFC 9110 section 15.2: a client must take 1xx replies that it did not expect. After 101 there is no more HTTP.
    for (let left = mostInterimReplies; left > 0 && reply.status < 200 && reply.status !== 101; left--) {
      reply = yield* receive(connection, connectReply)
    }
    const { challenge, reason, status } = reply
    if (status >= 200 && status < 300) return
    const authorized = sent.some(([name]) => name.toLowerCase() === "proxy-authorization")
    const unauthorized = authorized ? Errors.ProxyAuthFailed : Errors.ProxyNeedsAuth
    const kind = status === 407 ? unauthorized : status === 403 ? Errors.ProxyNotAllowed : Errors.ProxyFailed
    return yield* Effect.fromResult(refuse(kind, `HTTP ${status} ${quote(reason)}`, { status, challenge }))
  })
)
