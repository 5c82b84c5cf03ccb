/** The body of a response of `node:http`. */
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import { Driver } from "effect-sockets"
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
    return Effect.andThen(
      Fibers.park<void>((resume) => {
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

export const readAll = (body: Body, limit: number): Effect.Effect<Uint8Array<ArrayBuffer>, Error> =>
  Effect.gen(function*() {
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
