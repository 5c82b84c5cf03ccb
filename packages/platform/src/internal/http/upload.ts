/** Sending the body of a request. */
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Stream from "#effect/Stream"
import type { ClientRequest } from "node:http"
import type { Content } from "./content.js"

/** The body could not be produced, which is no fault of the connection. */
export class BodyFailure extends Error {}

const sendStream = (
  outgoing: ClientRequest,
  stream: Stream.Stream<Uint8Array, unknown>,
  runtime: Fibers.Runtime<never>
): void => {
  // A body that is not as long as it says, or has no framing at all, would spill into the connection's next request.
  if (!outgoing.hasHeader("content-length")) outgoing.setHeader("transfer-encoding", "chunked")
  Object.assign(outgoing, { strictContentLength: true })
  outgoing.flushHeaders()
  // A write that fails never goes on: the request closes, and that interrupts the Stream before it is pulled again.
  const write = (chunk: Uint8Array): Effect.Effect<void> =>
    Fibers.park((resume) => void outgoing.write(chunk, (error) => error || resume(Effect.void)))
  const sending = Stream.runForEach(stream, (chunk) => chunk.length === 0 ? Effect.void : write(chunk)).pipe(
    Effect.andThen(Effect.sync(() => outgoing.end())),
    Effect.catchCause((cause) =>
      Effect.sync(() => outgoing.destroy(new BodyFailure("The body could not be sent", { cause: Cause.squash(cause) })))
    )
  )
  const fiber = Fibers.runFork(runtime, Effect.interruptible(sending))
  outgoing.once("close", () => Fibers.interruptSoon(fiber))
}

/** Sends the headers and the body. A Stream goes on in the background, until it ends or the request does. */
export const upload = (outgoing: ClientRequest, content: Content, runtime: Fibers.Runtime<never>): void => {
  const { isForm = false, source, type } = content
  if (type !== undefined && (isForm || !outgoing.hasHeader("content-type"))) outgoing.setHeader("content-type", type)
  if (source === undefined && !outgoing.hasHeader("content-length")) return void outgoing.end()
  const size = source === undefined ? 0 : source instanceof Uint8Array ? source.length : content.size
  if (size !== undefined && !outgoing.hasHeader("transfer-encoding")) outgoing.setHeader("content-length", size)
  if (source === undefined || source instanceof Uint8Array) outgoing.end(source)
  else sendStream(outgoing, source, runtime)
}
