/** A response of `node:http`, as far as both majors of Effect want the same of it. */
import * as Arr from "#effect/Array"
import * as Cookies from "#effect/Cookies"
import * as Effect from "#effect/Effect"
import * as Headers from "#effect/Headers"
import type { HttpClientRequest } from "#effect/HttpClientRequest"
import type { HttpClientResponse } from "#effect/HttpClientResponse"
import * as Inspectable from "#effect/Inspectable"
import * as Option from "#effect/Option"
import type * as Stream from "#effect/Stream"
import { streamOfBatches } from "#effect/streams"
import * as UrlParams from "#effect/UrlParams"
import type { IncomingMessage } from "node:http"
import { type Body, readAll } from "./body.js"

export interface Received {
  readonly request: HttpClientRequest
  readonly url: URL
  readonly source: IncomingMessage
  readonly body: Body
}

type Json = Effect.Success<HttpClientResponse["json"]>

/** What Effect's errors for a request take. */
export const described = (cause: unknown): { readonly cause: unknown; readonly description?: string } => ({
  cause,
  ...cause instanceof Error && cause.message !== "" && { description: cause.message }
})

export abstract class NodeResponse<E> extends Inspectable.Class {
  readonly request: HttpClientRequest
  readonly status: number
  readonly headers: Headers.Headers
  readonly remoteAddress: Option.Option<string>
  readonly #setCookie: ReadonlyArray<string>
  readonly #body: Body
  #whole: Effect.Effect<Uint8Array<ArrayBuffer>, Error> | undefined

  constructor({ body, request, source }: Received) {
    super()
    this.request = request
    this.status = source.statusCode ?? 0
    // Node's own `headers` keeps only the first of some that come twice.
    this.headers = Headers.fromInput(source.headersDistinct)
    this.remoteAddress = Option.fromNullishOr(source.socket.remoteAddress)
    this.#setCookie = source.headers["set-cookie"] ?? []
    this.#body = body
  }

  protected abstract decodeError(cause: unknown): E
  protected abstract maxBodySize(): Effect.Effect<number>

  #decode<A>(decode: (bytes: Uint8Array<ArrayBuffer>) => A): Effect.Effect<A, E> {
    this.#whole ??= Effect.runSync(Effect.cached(Effect.flatMap(this.maxBodySize(), (max) => readAll(this.#body, max))))
    return this.#whole.pipe(
      Effect.mapError((cause) => this.decodeError(cause)),
      Effect.flatMap((bytes) => Effect.try({ try: () => decode(bytes), catch: (cause) => this.decodeError(cause) }))
    )
  }

  get cookies(): Cookies.Cookies {
    return Cookies.fromSetCookie(this.#setCookie)
  }

  get stream(): Stream.Stream<Uint8Array, E> {
    return streamOfBatches(Effect.mapBoth(this.#body.next, {
      onFailure: (cause) => this.decodeError(cause),
      onSuccess: (chunks) => Arr.isReadonlyArrayNonEmpty(chunks) ? Option.some(chunks) : Option.none()
    }))
  }

  get arrayBuffer(): Effect.Effect<ArrayBuffer, E> {
    return this.#decode((bytes) => bytes.buffer)
  }

  get text(): Effect.Effect<string, E> {
    return this.#decode((bytes) => new TextDecoder().decode(bytes))
  }

  get json(): Effect.Effect<Json, E> {
    return this.#decode((bytes) => JSON.parse(new TextDecoder().decode(bytes) || "null") as Json)
  }

  get urlParamsBody(): Effect.Effect<UrlParams.UrlParams, E> {
    return Effect.map(this.text, (text) => UrlParams.fromInput(new URLSearchParams(text)))
  }

  get formData(): Effect.Effect<FormData, E> {
    const headers = { "content-type": this.headers["content-type"] ?? "" }
    return Effect.flatMap(this.arrayBuffer, (bytes) =>
      Effect.tryPromise({
        try: () => new Response(bytes, { headers }).formData(),
        catch: (cause) => this.decodeError(cause)
      }))
  }
}
