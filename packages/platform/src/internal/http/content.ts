/** The body of a request as bytes, with its size wherever that can be known: some servers refuse chunks. */
import * as Effect from "#effect/Effect"
import type { HttpBody } from "#effect/HttpBody"
import { drawSeed } from "#effect/seeds"
import * as Stream from "#effect/Stream"

export interface Content {
  readonly source: Uint8Array | Stream.Stream<Uint8Array, unknown> | undefined
  /** Of a Stream. */
  readonly size?: number
  /** Stands where the request has no type, and for a form also where it has. */
  readonly type?: string
  readonly isForm?: boolean
  /** Whether it can be sent a second time. */
  readonly replayable: boolean
}

const streamOf = (chunks: () => unknown): Stream.Stream<Uint8Array, unknown> =>
  Stream.fromReadableStream({ evaluate: () => chunks() as ReadableStream<Uint8Array>, onError: (error) => error })

/** A file is read only as it is sent. */
const ofParts = (parts: ReadonlyArray<Buffer | Blob>): Content => ({
  source: Stream.flatMap(
    Stream.fromIterable(parts),
    (part) => part instanceof Uint8Array ? Stream.succeed(part) : streamOf(() => part.stream())
  ),
  size: parts.reduce((sum, part) => sum + (part instanceof Uint8Array ? part.length : part.size), 0),
  replayable: true
})

const withCrlf = (text: string): string => text.replace(/\r\n?|\n/g, "\r\n")
const quoted = (name: string): string => `"${name.replace(/["\r\n]/g, encodeURIComponent)}"`

/** RFC 7578, with HTML's escapes, as `fetch` writes it. That one does not tell the size. */
const ofForm = (form: FormData, boundary: string): Content => {
  const parts: Array<Buffer | Blob> = []
  form.forEach((value, name) => {
    const head = `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(withCrlf(name))}`
    if (typeof value === "string") return void parts.push(Buffer.from(`${head}\r\n\r\n${withCrlf(value)}\r\n`))
    const type = value.type === "" ? "application/octet-stream" : value.type
    // Bun gives a plain Blob no name, and its `fetch` sends an empty one.
    const { name: filename = "" }: { readonly name?: string } = value
    parts.push(Buffer.from(`${head}; filename=${quoted(filename)}\r\nContent-Type: ${type}\r\n\r\n`))
    parts.push(value, Buffer.from("\r\n"))
  })
  parts.push(Buffer.from(`--${boundary}--\r\n`))
  return { ...ofParts(parts), type: `multipart/form-data; boundary=${boundary}`, isForm: true }
}

const boundary = Effect.map(Effect.all([drawSeed, drawSeed, drawSeed]), (numbers) => `form-${numbers.join("-")}`)

/** Whatever `fetch` takes as a body. */
const ofRaw = (body: unknown): Content => {
  if (body === undefined || body === null) return { source: undefined, replayable: true }
  if (body instanceof ArrayBuffer) return ofRaw(new Uint8Array(body))
  if (ArrayBuffer.isView(body)) {
    return { source: new Uint8Array(body.buffer, body.byteOffset, body.byteLength), replayable: true }
  }
  if (typeof body === "string") return ofRaw(Buffer.from(body))
  if (body instanceof URLSearchParams) {
    return { ...ofRaw(body.toString()), type: "application/x-www-form-urlencoded;charset=UTF-8" }
  }
  if (body instanceof Blob) return { ...ofParts([body]), ...body.type !== "" && { type: body.type } }
  return { source: streamOf(() => new Response(body as BodyInit).body), replayable: false }
}

export const contentOf = (body: HttpBody): Effect.Effect<Content> => {
  if (body._tag === "Stream") return Effect.succeed({ source: body.stream, replayable: false })
  const raw: unknown = body._tag === "Empty" ? undefined : body._tag === "FormData" ? body.formData : body.body
  // Node loads all of `fetch` at the first mention of `FormData`.
  return raw !== undefined && !(raw instanceof Uint8Array) && raw instanceof FormData
    ? Effect.map(boundary, (boundary) => ofForm(raw, boundary))
    : Effect.succeed(ofRaw(raw))
}
