/**
 * The reading side of a platform `Socket`, on one connection.
 *
 * The handler's Effects must run side by side: RPC's client waits in one for a slow stream's consumer, which may itself
 * be waiting for a reply in the next chunk. So they are forked, up to a limit, and reading pauses at that limit.
 */
import type * as Socket from "@effect/platform/Socket"
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as FiberSet from "effect/FiberSet"
import * as Scope from "effect/Scope"
import { Signal } from "../../../../../core/src/internal/wait/signal.js"
import type { Limits } from "../../socket/limits.js"
import type { Output } from "../../socket/output.js"
import { socketError } from "./errors.js"

export type ChunkHandler<E, R> = (chunk: Uint8Array) => Effect.Effect<unknown, E, R> | void

/** Waits until a fiber has ended or waits for something. One that has only yielded must not be overtaken. */
const settled = (fiber: Fiber.RuntimeFiber<unknown, unknown>): Effect.Effect<void> =>
  Effect.flatMap(fiber.status, (status) => status._tag === "Running" ? settled(fiber) : Effect.void)

const readError = socketError("Read")

/** Hands each chunk to the handler, until the input ends and the output has left. Then it interrupts what remains. */
export const receive = <E, R>(
  output: Output,
  limits: Limits,
  handler: ChunkHandler<E, R>,
  start: { readonly onOpen: Effect.Effect<void>; readonly opened: Effect.Effect<void> }
): Effect.Effect<void, E | Socket.SocketError, R> =>
  Effect.scopedWith((scope) =>
    Effect.gen(function*() {
      const fibers = yield* Scope.extend(FiberSet.make<unknown, E | Socket.SocketError>(), scope)
      const fork = yield* FiberSet.runtime(fibers)<R>()
      const pending = { chunks: 0, bytes: 0 }
      const room = new Signal()
      let failed = false

      const handle = (chunk: Uint8Array): Effect.Effect<void> => {
        const { length } = chunk
        const result = handler(chunk)
        if (!Effect.isEffect(result) || result === Effect.void) return Effect.void
        const fiber = fork(result)
        pending.chunks++
        pending.bytes += length
        fiber.addObserver((exit) => {
          failed ||= exit._tag === "Failure" && !Cause.isInterruptedOnly(exit.cause)
          pending.chunks--
          pending.bytes -= length
          room.notify()
        })
        return fiber.unsafePoll() === null ? settled(fiber) : Effect.void
      }

      const read = Effect.catchAll(output.connection.read, (cause) =>
        Effect.flatMap(
          Deferred.isDone(output.ended),
          (givenUp) => givenUp ? Deferred.await(output.ended) : Effect.fail(readError(cause))
        ))
      const next = (): Effect.Effect<void, Socket.SocketError> => {
        // A handler has failed, and the next chunk is not for it.
        if (failed) return Effect.void
        return pending.chunks >= limits.chunks || pending.bytes >= limits.bytes
          ? Effect.flatMap(room.wait(), next)
          : step
      }
      const step: Effect.Effect<void, Socket.SocketError> = Effect.flatMap(
        read,
        (chunk) => chunk._tag === "None" ? output.flush() : Effect.flatMap(handle(chunk.value), next)
      )

      fork(Deferred.await(output.ended))
      // A greeting that `onOpen` writes goes before the writes that waited for the connection.
      yield* settled(fork(start.onOpen))
      yield* start.opened
      fork(Effect.intoDeferred(step, fibers.deferred))
      return yield* FiberSet.join(fibers)
    })
  )
