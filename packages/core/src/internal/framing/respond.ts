/** Answering frames in order, with one write for as many replies as can be made without a wait. */
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Option from "#effect/Option"
import type { FrameError, FrameWriteError } from "../../SocketError.js"
import { after, isDone } from "../wait/steps.js"
import type { Parts } from "./framed.js"
import { Gathering } from "./gathering.js"

/** The most frames that are answered in one step of the fiber, which cannot be interrupted meanwhile. */
const longestRun = 64

export const respond = <A, W, E, R, HE, HR>(
  parts: Parts<A, W, E, R>,
  answer: (frame: A) => Effect.Effect<W | undefined | void, HE, HR>,
  until: Effect.Effect<unknown> | undefined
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

    /** Goes on from a reply for as long as each step has its result at once, since a step of a fiber costs more. */
    const onReply = (first: W | undefined | void): Step => {
      for (let reply = first, left = longestRun;; left--) {
        const written = reply === undefined ? Effect.void : parts.write([reply], replies)
        if (written !== Effect.void) return Effect.flatMap(written, () => onReply(undefined))
        const frame = parts.inHand()
        if (frame === undefined) return after(flush(), () => core?.closed === true ? Effect.void : loop)
        if (!guarded && replies?.isHolding === true) {
          guarded = true
          soon(guard)
        }
        if (left === 0 || !isDone(frame) || Option.isNone(frame.value)) return Effect.flatMap(frame, onFrame)
        const answered = answer(frame.value.value)
        if (!isDone(answered)) return Effect.flatMap(answered, onReply)
        reply = answered.value
      }
    }
    const onFrame = (frame: Option.Option<A>): Step =>
      Option.isNone(frame) ? Effect.void : Effect.flatMap(answer(frame.value), onReply)
    const read: Step = Effect.flatMap(parts.read, onFrame)
    const loop: Step = until === undefined ? read : Effect.flatMap(
      Effect.raceFirst(
        Effect.as(Effect.interruptible(parts.readable()), true),
        Effect.as(Effect.interruptible(until), false)
      ),
      (goOn) => goOn ? read : Effect.void
    )

    return Effect.catchCause(
      loop,
      (cause) =>
        Cause.hasInterruptsOnly(cause)
          ? Effect.failCause(cause)
          : Effect.andThen(Effect.exit(flush()), Effect.failCause(cause))
    )
  })
}
