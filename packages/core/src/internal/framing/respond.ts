/** Answering frames in order, with one write for as many replies as can be made without a wait. */
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Option from "#effect/Option"
import type { FrameError, FrameWriteError } from "../../SocketError.js"
import type { Parts } from "./framed.js"
import { Gathering } from "./gathering.js"

export const respond = <A, W, E, R, HE, HR>(
  parts: Parts<A, W, E, R>,
  answer: (frame: A) => Effect.Effect<W | undefined | void, HE, HR>
): Effect.Effect<void, FrameError | FrameWriteError | E | HE, R | HR> => {
  type Step = Effect.Effect<void, FrameError | FrameWriteError | E | HE, R | HR>
  return Effect.withFiber<void, Effect.Error<Step>, R | HR>((fiber) => {
    const { core } = parts
    const replies = core && new Gathering(core.output)
    const flush = (): Effect.Effect<void, FrameWriteError> => replies?.flush() ?? Effect.void

    // A task runs only once this fiber has stopped, so it sends the replies if `answer` waits for something.
    const soon = Fibers.queueOf(fiber)
    let guarded = false
    const guard = (): void => {
      guarded = false
      core?.output.sendHeld()
    }

    const next = (): Step => {
      const frame = parts.inHand()
      if (frame === undefined) return andThen(flush(), () => core?.closed === true ? Effect.void : loop)
      if (!guarded && replies?.isHolding === true) {
        guarded = true
        soon(guard)
      }
      return Effect.flatMap(frame, onFrame)
    }
    const onReply = (reply: W | undefined | void): Step =>
      reply === undefined ? next() : andThen(parts.write([reply], replies), next)
    const onFrame = (frame: Option.Option<A>): Step =>
      Option.isNone(frame) ? Effect.void : Effect.flatMap(answer(frame.value), onReply)
    const loop: Step = Effect.flatMap(parts.read, onFrame)

    return Effect.catchCause(
      loop,
      (cause) =>
        Cause.hasInterruptsOnly(cause)
          ? Effect.failCause(cause)
          : Effect.andThen(Effect.exit(flush()), Effect.failCause(cause))
    )
  })
}

/** Saves a step where the first has ended already. */
const andThen = <E, R>(
  first: Effect.Effect<void, E, R>,
  next: () => Effect.Effect<void, E, R>
): Effect.Effect<void, E, R> => first === Effect.void ? next() : Effect.flatMap(first, next)
