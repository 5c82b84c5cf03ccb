/** The body of a request. */
import type { HttpBody } from "@effect/platform/HttpBody"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Runtime from "effect/Runtime"
import * as Stream from "effect/Stream"
import type { ClientRequest } from "node:http"

/** The body could not be produced, which is no fault of the connection. */
export class BodyFailure extends Error {}

/** Whether a body can be sent a second time. */
export const isReplayable = (body: HttpBody): boolean => body._tag === "Empty" || body._tag === "Uint8Array"

const sendBytes = (outgoing: ClientRequest, bytes: Uint8Array | string): void => {
  if (!outgoing.hasHeader("transfer-encoding")) outgoing.setHeader("content-length", Buffer.byteLength(bytes))
  outgoing.end(bytes)
}

const sendStream = (
  outgoing: ClientRequest,
  stream: Stream.Stream<Uint8Array, unknown>,
  runtime: Runtime.Runtime<never>
): void => {
  // A body that is not as long as it says, or has no framing at all, would spill into the connection's next request.
  if (!outgoing.hasHeader("content-length")) outgoing.setHeader("transfer-encoding", "chunked")
  Object.assign(outgoing, { strictContentLength: true })
  outgoing.flushHeaders()
  const write = (chunk: Uint8Array): Effect.Effect<void> =>
    Effect.async((resume) => void outgoing.write(chunk, () => resume(Effect.void)))
  const fiber = Stream.runForEach(stream, (chunk) => chunk.length === 0 ? Effect.void : write(chunk)).pipe(
    Effect.zipRight(Effect.sync(() => outgoing.end())),
    Effect.catchAllCause((cause) =>
      Effect.sync(() => outgoing.destroy(new BodyFailure("The body could not be sent", { cause: Cause.squash(cause) })))
    ),
    Effect.interruptible,
    Runtime.runFork(runtime)
  )
  outgoing.once("close", () => fiber.unsafeInterruptAsFork(fiber.id()))
}

/** Sends the headers and the body. A Stream goes on in the background, until it ends or the request does. */
export const upload = (outgoing: ClientRequest, body: HttpBody, runtime: Runtime.Runtime<never>): void => {
  if (body._tag === "Stream") return sendStream(outgoing, body.stream, runtime)
  const content: unknown = body._tag === "Empty" ? undefined : body._tag === "FormData" ? body.formData : body.body
  if (typeof content === "string" || content instanceof Uint8Array) return sendBytes(outgoing, content)
  // Forms, blobs and Node's streams are encoded as `fetch` does it.
  const encoded = content === undefined ? undefined : new Response(content as ConstructorParameters<typeof Response>[0])
  const source = encoded?.body as ReadableStream<Uint8Array> | null | undefined
  if (!source) return outgoing.hasHeader("content-length") ? sendBytes(outgoing, "") : void outgoing.end()
  const type = encoded?.headers.get("content-type")
  if (type && (body._tag === "FormData" || !outgoing.hasHeader("content-type"))) {
    outgoing.setHeader("content-type", type)
  }
  sendStream(outgoing, Stream.fromReadableStream(() => source, (error) => error), runtime)
}
