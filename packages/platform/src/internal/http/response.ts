/** A response of `node:http`, as `@effect/platform` wants it. */
import * as Cookies from "@effect/platform/Cookies"
import * as Headers from "@effect/platform/Headers"
import { ResponseError } from "@effect/platform/HttpClientError"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as HttpIncomingMessage from "@effect/platform/HttpIncomingMessage"
import * as UrlParams from "@effect/platform/UrlParams"
import { Driver } from "effect-sockets"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Inspectable from "effect/Inspectable"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { IncomingMessage } from "node:http"
import { plain } from "../../../../node/src/internal/portable/plain.js"

/** A body is read this far before anybody asks, so that a small one that is ignored does not hold its connection. */
const readAhead = 64 * 1024

/**
 * The chunks of a body. It must not refer to its response: the platform aborts a request when the response is
 * collected, and the socket refers to this.
 */
export class Body {
  private chunks: Array<Uint8Array> = []
  private size = 0
  private failure: Error | undefined = undefined
  private readonly waiters = new Set<() => void>()

  constructor(private readonly source: IncomingMessage) {
    source.on("data", (chunk: Buffer) => {
      this.chunks.push(plain(chunk))
      this.size += chunk.length
      if (this.size >= readAhead) source.pause()
      this.wake()
    })
    source.on("error", (error) => this.fail(error)).on("close", () => this.wake())
  }

  /** The first failure is the one that says why: that of the connection comes before Node's "aborted". */
  fail(error: Error): void {
    this.failure ??= error
  }

  private wake(): void {
    for (const waiter of [...this.waiters]) waiter()
    this.waiters.clear()
  }

  /** What has arrived, or none at the end. */
  readonly next: Effect.Effect<ReadonlyArray<Uint8Array>, Error> = Effect.suspend(() => {
    const { chunks, source } = this
    if (chunks.length > 0 || source.readableEnded) {
      this.chunks = []
      this.size = 0
      source.resume()
      return Effect.succeed(chunks)
    }
    if (source.closed) return Effect.fail(this.failure ?? source.errored ?? new Error("The response was aborted"))
    return Effect.zipRight(
      Effect.async<void>((resume) => {
        const wake = (): void => resume(Effect.void)
        if (this.chunks.length > 0 || source.closed) return wake()
        this.waiters.add(wake)
        return Effect.sync(() => this.waiters.delete(wake))
      }),
      this.next
    )
  })

  /** Gives the body up, and with it the connection. */
  abandon(error: Error): Error {
    this.fail(error)
    this.chunks = []
    this.source.destroy()
    return error
  }
}

const readAll = (body: Body): Effect.Effect<Uint8Array<ArrayBuffer>, Error> =>
  Effect.gen(function*() {
    const limit = Option.getOrUndefined(yield* HttpIncomingMessage.MaxBodySize) ?? Infinity
    const all: Array<Uint8Array> = []
    let size = 0
    for (let chunks = yield* body.next; chunks.length > 0; chunks = yield* body.next) {
      for (const chunk of chunks) {
        all.push(chunk)
        size += chunk.length
      }
      if (size > limit) return yield* Effect.fail(body.abandon(new Error(`The body has more than ${limit} bytes`)))
    }
    const bytes = new Uint8Array(size)
    Driver.gather(all, bytes)
    return bytes
  })

export class NodeResponse extends Inspectable.Class implements HttpClientResponse.HttpClientResponse {
  readonly [HttpIncomingMessage.TypeId]: HttpIncomingMessage.TypeId = HttpIncomingMessage.TypeId
  readonly [HttpClientResponse.TypeId]: HttpClientResponse.TypeId = HttpClientResponse.TypeId
  readonly status: number
  readonly headers: Headers.Headers
  readonly remoteAddress: Option.Option<string>
  readonly #setCookie: ReadonlyArray<string>
  readonly #body: Body
  #whole: Effect.Effect<Uint8Array<ArrayBuffer>, Error> | undefined

  constructor(readonly request: HttpClientRequest, source: IncomingMessage, body: Body) {
    super()
    this.status = source.statusCode ?? 0
    this.headers = Headers.fromInput(source.headers)
    this.remoteAddress = Option.fromNullable(source.socket.remoteAddress)
    this.#setCookie = source.headers["set-cookie"] ?? []
    this.#body = body
  }

  #error(cause: unknown): ResponseError {
    const description = cause instanceof Error ? cause.message : undefined
    return new ResponseError({
      request: this.request,
      response: this,
      reason: "Decode",
      cause,
      ...description && { description }
    })
  }

  #decode<A>(decode: (bytes: Uint8Array<ArrayBuffer>) => A): Effect.Effect<A, ResponseError> {
    this.#whole ??= Effect.runSync(Effect.cached(readAll(this.#body)))
    return this.#whole.pipe(
      Effect.mapError((cause) => this.#error(cause)),
      Effect.tryMap({ try: decode, catch: (cause) => this.#error(cause) })
    )
  }

  get cookies(): Cookies.Cookies {
    return Cookies.fromSetCookie(this.#setCookie)
  }

  get stream(): Stream.Stream<Uint8Array, ResponseError> {
    return Stream.repeatEffectChunkOption(Effect.matchEffect(this.#body.next, {
      onFailure: (cause) => Effect.fail(Option.some(this.#error(cause))),
      onSuccess: (chunks) =>
        chunks.length === 0 ? Effect.fail(Option.none()) : Effect.succeed(Chunk.unsafeFromArray(chunks))
    }))
  }

  get arrayBuffer(): Effect.Effect<ArrayBuffer, ResponseError> {
    return this.#decode((bytes) => bytes.buffer)
  }

  get text(): Effect.Effect<string, ResponseError> {
    return this.#decode((bytes) => new TextDecoder().decode(bytes))
  }

  get json(): Effect.Effect<unknown, ResponseError> {
    return this.#decode((bytes): unknown => bytes.length === 0 ? null : JSON.parse(new TextDecoder().decode(bytes)))
  }

  get urlParamsBody(): Effect.Effect<UrlParams.UrlParams, ResponseError> {
    return Effect.map(this.text, (text) => UrlParams.fromInput(new URLSearchParams(text)))
  }

  get formData(): Effect.Effect<FormData, ResponseError> {
    const headers = { "content-type": this.headers["content-type"] ?? "" }
    return Effect.tryMapPromise(this.arrayBuffer, {
      try: (bytes) => new Response(bytes, { headers }).formData(),
      catch: (cause) => this.#error(cause)
    })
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
