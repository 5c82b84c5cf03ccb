/** The errors and the responses of Effect 4's `HttpClient`. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Errors from "effect/http/HttpClientError"
import type { HttpClientRequest } from "effect/http/HttpClientRequest"
import * as HttpClientResponse from "effect/http/HttpClientResponse"
import * as HttpIncomingMessage from "effect/http/HttpIncomingMessage"
import * as UrlParams from "effect/http/UrlParams"
import { type Pipeable, pipeArguments } from "effect/Pipeable"
import * as Scope from "effect/Scope"
import * as Socket from "effect/socket/Socket"
import type { ClientRequest } from "node:http"
import type { Duplex } from "node:stream"
import { toConnection } from "../../../../node/src/NodeDuplex.js"
import { Body } from "../http/body.js"
import { described, NodeResponse, type Received } from "../http/response.js"
import { connected, outputOf } from "../socket/link.js"
import { makeSocket } from "./socket/socket.js"

export type RequestFailure = Errors.HttpClientError

const reasons = { Encode: Errors.EncodeError, InvalidUrl: Errors.InvalidUrlError, Transport: Errors.TransportError }

export const requestError = (
  request: HttpClientRequest,
  reason: keyof typeof reasons,
  cause: unknown
): RequestFailure => new Errors.HttpClientError({ reason: new reasons[reason]({ request, ...described(cause) }) })

/** The connection closes with its reader, as it does under Effect's own clients. */
const socketOn = (stream: Duplex): Effect.Effect<Socket.Socket, unknown> =>
  Effect.gen(function*() {
    const scope = yield* Scope.make()
    const output = yield* outputOf(yield* Scope.provide(toConnection(stream), scope))
    const socket = yield* makeSocket(connected(output), { role: "client" })
    const closing = Effect.addFinalizer(() => Scope.close(scope, Exit.void))
    return Socket.make({ reader: Effect.andThen(closing, socket.reader), writer: socket.writer })
  })

class Response extends NodeResponse<Errors.HttpClientError> implements HttpClientResponse.HttpClientResponse {
  readonly [HttpIncomingMessage.TypeId] = HttpIncomingMessage.TypeId
  readonly [HttpClientResponse.TypeId] = HttpClientResponse.TypeId
  readonly url: string
  readonly #socket: Effect.Effect<Socket.Socket, unknown> | undefined

  constructor(received: Received, upgraded?: Duplex) {
    super(received)
    this.url = received.url.href.replace(/#.*/s, "")
    this.#socket = upgraded && Effect.runSync(Effect.cached(socketOn(upgraded)))
  }

  protected decodeError(cause: unknown): Errors.HttpClientError {
    const reason = new Errors.DecodeError({ request: this.request, response: this, ...described(cause) })
    return new Errors.HttpClientError({ reason })
  }

  protected maxBodySize(): Effect.Effect<number> {
    return Effect.map(HttpIncomingMessage.MaxBodySize, (size) => Number(size ?? Infinity))
  }

  /** Effect 4 keeps a leading mark or `?`, which `URLSearchParams` would drop. */
  override get urlParamsBody(): Effect.Effect<UrlParams.UrlParams, Errors.HttpClientError> {
    return Effect.map(
      this.arrayBuffer,
      (bytes) => UrlParams.fromInput(new URLSearchParams(`&${Buffer.from(bytes).toString()}`))
    )
  }

  get upgrade(): Effect.Effect<Socket.Socket, Errors.HttpClientError> {
    const { request } = this
    if (this.#socket !== undefined) {
      return Effect.mapError(this.#socket, (cause) => requestError(request, "Transport", cause))
    }
    const reason = new Errors.StatusCodeError({ request, response: this, description: "the server did not upgrade" })
    return Effect.fail(new Errors.HttpClientError({ reason }))
  }

  readonly pipe =
    ((...steps: ReadonlyArray<unknown>): unknown => pipeArguments(this, steps as unknown as IArguments)) as Pipeable[
      "pipe"
    ]

  toJSON(): unknown {
    const { request, status } = this
    return HttpIncomingMessage.inspect(this, {
      _id: "effect/http/HttpClientResponse",
      request: request.toJSON(),
      status
    })
  }
}

export const toResponse = (received: Received): HttpClientResponse.HttpClientResponse => new Response(received)

// It stands alone so that its closure, which lives as long as the connection, does not hold the response.
const closeOn = (signal: AbortSignal, stream: Duplex): void => {
  const abort = (): void => void stream.destroy()
  signal.addEventListener("abort", abort)
  stream.on("error", abort).once("close", () => signal.removeEventListener("abort", abort))
}

/** A 101 takes its connection out of the pool, and the response's `upgrade` gives it as a `Socket`. */
export const acceptUpgrade = (
  outgoing: ClientRequest,
  { request, signal, url }: Pick<Received, "request" | "url"> & { readonly signal: AbortSignal },
  respond: (response: HttpClientResponse.HttpClientResponse) => void
): void =>
  void outgoing.once("upgrade", (source, stream, head) => {
    closeOn(signal, stream)
    if (head.length > 0) stream.unshift(head)
    respond(new Response({ request, url, source, body: new Body(source) }, stream))
  })
