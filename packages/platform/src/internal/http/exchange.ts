/** One request and the head of its response, on a connection from the pool. */
import { acceptUpgrade, requestError, type RequestFailure, toResponse } from "#adapters/http-client"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import type { HttpClientRequest } from "#effect/HttpClientRequest"
import type { HttpClientResponse } from "#effect/HttpClientResponse"
import * as Redacted from "#effect/Redacted"
import { type Client, SocketError } from "effect-sockets"
import * as Http from "node:http"
import { urlToHttpOptions } from "node:url"
import { Body } from "./body.js"
import type { Content } from "./content.js"
import type { Pool, PooledSocket, Way } from "./pool.js"
import { BodyFailure, upload } from "./upload.js"

export interface Exchange {
  readonly request: HttpClientRequest
  readonly content: Content
  readonly url: URL
  readonly signal: AbortSignal
  readonly pool: Pool
  readonly way: Way
  readonly runtime: Fibers.Runtime<never>
}

const reveal = (value: string | Redacted.Redacted): string => typeof value === "string" ? value : Redacted.value(value)

/** Turns a request into one that an HTTP proxy is to forward (RFC 9112 section 3.2.2). */
const addressToProxy = (outgoing: Http.ClientRequest, url: URL, { route }: Client.Connected): void => {
  if (route._tag === "Direct") return
  const { headers = {}, password, username } = route
  outgoing.path = `${url.origin}${url.pathname}${url.search}`
  // As for CONNECT, so that http: and https: URLs fare alike at one proxy.
  if (username !== undefined && password !== undefined) {
    if (username.includes(":")) {
      const detail = "a user name for an HTTP proxy cannot hold a colon"
      throw new SocketError.InvalidArgument({ operation: "connect", detail })
    }
    const login = Buffer.from(`${username}:${reveal(password)}`).toString("base64")
    outgoing.setHeader("proxy-authorization", `Basic ${login}`)
  }
  for (const [name, value] of Object.entries(headers)) outgoing.setHeader(name, reveal(value))
}

/** Starts a request, and sends nothing yet. It throws on a method or a header that HTTP does not allow. */
const start = ({ pool, request, url, way }: Exchange): Http.ClientRequest => {
  const headers = Object.entries(request.headers)
  for (const [name, value] of headers) {
    Http.validateHeaderName(name)
    Http.validateHeaderValue(name, value)
  }
  // TLS is the connection's business, so to Node every request is a plain one.
  const plain = { protocol: "http:", defaultPort: url.protocol === "https:" ? 443 : 80, agent: pool, way }
  const outgoing = Http.request({ ...urlToHttpOptions(url), ...plain, method: request.method })
  // Not as an option: given `Expect`, Node would fix the head before the route is known.
  for (const [name, value] of headers) outgoing.setHeader(name, value)
  return outgoing
}

// These two stand alone so that their closures, which live as long as the request, do not hold the response.
const abortOn = (signal: AbortSignal, outgoing: Http.ClientRequest): void => {
  const abort = (): void => void outgoing.destroy()
  signal.addEventListener("abort", abort)
  outgoing.once("close", () => signal.removeEventListener("abort", abort))
}

const bodyOf = (outgoing: Http.ClientRequest, incoming: Http.IncomingMessage): Body => {
  const body = new Body(incoming)
  outgoing.on("error", (error) => body.fail(error))
  // A server that has said all that it will has no use for the rest of the request, which would hold the connection.
  incoming.once("end", () => outgoing.writableFinished || outgoing.destroy())
  return body
}

const mostInterimReplies = 100

/** Each of them is traffic, so `ioTimeout` would never end a request that gets nothing else. */
const limitInterimReplies = (outgoing: Http.ClientRequest): void => {
  let count = 0
  outgoing.on("information", () => {
    if (count++ !== mostInterimReplies) return
    const detail = `more than ${mostInterimReplies} interim replies`
    // Not `destroy(error)`, which reports it only after a response in the same chunk has been taken.
    outgoing.emit("error", new SocketError.ProtocolViolation({ operation: "read an HTTP response", detail }))
    outgoing.destroy()
  })
}

const idempotent = /^(GET|HEAD|OPTIONS|TRACE|PUT|DELETE)$/

/** A server may close an idle connection just as it is reused. RFC 9112 section 9.3.1 says what can then go again. */
const mayRepeat = ({ content, request }: Exchange, error: Error & { readonly code?: unknown }): boolean =>
  idempotent.test(request.method) && content.replayable &&
  (error.code === "ECONNRESET" || error.code === "EPIPE" || error instanceof SocketError.TlsFailed)

export const exchange = (task: Exchange, repeats: number = 1): Effect.Effect<HttpClientResponse, RequestFailure> =>
  Fibers.park((resume) => {
    const { content, pool, request, runtime, signal, url, way } = task
    const fail = (reason: "Encode" | "Transport", cause: unknown): void =>
      resume(Effect.fail(requestError(request, reason, cause)))
    let reused = false
    let outgoing: Http.ClientRequest
    try {
      outgoing = start(task)
    } catch (cause) {
      return fail("Encode", cause)
    }
    const send = ({ connection }: PooledSocket): void => {
      if (outgoing.destroyed) return
      try {
        if (connection?.leftToApplication === true) addressToProxy(outgoing, url, connection)
        upload(outgoing, content, runtime)
      } catch (cause) {
        fail("Encode", cause)
        outgoing.destroy()
      }
    }
    const onError = (error: Error): void => {
      if (error instanceof BodyFailure) fail("Encode", error.cause)
      else if (repeats === 0 || !reused || !mayRepeat(task, error)) fail("Transport", error)
      else {
        // A server that has forgotten this connection has likely forgotten the others, which have been idle for longer.
        pool.closeIdle(way)
        resume(Effect.suspend(() => exchange(task, repeats - 1)))
      }
    }
    const onClose = (): void => fail("Transport", new Error("The connection closed with no response that can be used"))
    abortOn(signal, outgoing)
    limitInterimReplies(outgoing)
    outgoing.on("error", onError).once("close", onClose)
    outgoing.once("socket", (assigned) => {
      const socket = assigned as unknown as PooledSocket
      reused = !socket.connecting
      if (socket.connecting) socket.once("connect", () => send(socket))
      // Not from inside this event: Deno would leave the socket corked for the next request.
      else process.nextTick(send, socket)
    })
    outgoing.once("response", (incoming) => {
      outgoing.off("error", onError).off("close", onClose)
      pool.heed(incoming)
      resume(Effect.succeed(toResponse({ request, url, source: incoming, body: bodyOf(outgoing, incoming) })))
    })
    acceptUpgrade(outgoing, task, (response) => {
      outgoing.off("error", onError).off("close", onClose)
      resume(Effect.succeed(response))
    })
    return Effect.sync(() => outgoing.destroy())
  })
