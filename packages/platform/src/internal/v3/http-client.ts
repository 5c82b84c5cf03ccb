/** The errors and the responses of Effect 3's `HttpClient`. */
import { RequestError, ResponseError } from "@effect/platform/HttpClientError"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as HttpIncomingMessage from "@effect/platform/HttpIncomingMessage"
import * as Effect from "effect/Effect"
import * as Inspectable from "effect/Inspectable"
import * as Option from "effect/Option"
import type { ClientRequest } from "node:http"
import { described, NodeResponse, type Received } from "../http/response.js"

export type RequestFailure = RequestError

export const requestError = (
  request: HttpClientRequest,
  reason: RequestError["reason"],
  cause: unknown
): RequestFailure => new RequestError({ request, reason, ...described(cause) })

class Response extends NodeResponse<ResponseError> implements HttpClientResponse.HttpClientResponse {
  readonly [HttpIncomingMessage.TypeId]: HttpIncomingMessage.TypeId = HttpIncomingMessage.TypeId
  readonly [HttpClientResponse.TypeId]: HttpClientResponse.TypeId = HttpClientResponse.TypeId

  protected decodeError(cause: unknown): ResponseError {
    return new ResponseError({ request: this.request, response: this, reason: "Decode", ...described(cause) })
  }

  protected maxBodySize(): Effect.Effect<number> {
    return Effect.map(HttpIncomingMessage.MaxBodySize, (size) => Number(Option.getOrElse(size, () => Infinity)))
  }

  /** It leaves the body out, since looking at it would consume it. */
  toJSON(): unknown {
    return {
      _id: "@effect/platform/HttpClientResponse",
      request: this.request.toJSON(),
      status: this.status,
      headers: Inspectable.redact(this.headers),
      remoteAddress: this.remoteAddress.toJSON()
    }
  }
}

export const toResponse = (received: Received): HttpClientResponse.HttpClientResponse => new Response(received)

/** A response has no way to hand a connection over. With no listener Node closes it, and the request fails. */
export const acceptUpgrade: (
  outgoing: ClientRequest,
  task: Pick<Received, "request" | "url"> & { readonly signal: AbortSignal },
  respond: (response: HttpClientResponse.HttpClientResponse) => void
) => void = () => {}
