import type * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import type { Condition, Interest } from "../../Condition.js"
import { Failed, HungUp, Readable, Writable } from "../../Driver.js"
import { type Closed, type InvalidArgument, TimedOut, type WaitError } from "../../SocketError.js"
import { millis } from "../input/arguments.js"
import type { Core } from "./core.js"

const bitsOf = (interest: Interest): number =>
  interest === "readable" ? Readable : interest === "writable" ? Writable : Readable | Writable

const held = (core: Core, wanted: number): number =>
  core.closed
    ? HungUp
    : (core.transport.poll() | (!core.input.hasUnread ? 0 : Readable)) & (wanted | Failed | HungUp)

const toCondition = (bits: number): Condition => ({
  readable: (bits & Readable) !== 0,
  writable: (bits & Writable) !== 0,
  error: (bits & Failed) !== 0,
  hangup: (bits & HungUp) !== 0
})

export const check = (core: Core, interest: Interest): Effect.Effect<Condition> =>
  Effect.sync(() => toCondition(held(core, bitsOf(interest))))

export const waitFor = (core: Core, interest: Interest, timeout?: number): Effect.Effect<Condition, WaitError> => {
  const events = bitsOf(interest)
  // The try below gives no errno, so the family is never asked.
  const operation = { name: "wait", events, family: () => new TimedOut(core.details("wait")) }
  return Effect.map(
    core.retry<number, TimedOut>(operation, () => held(core, events) || "EAGAIN", { timeout }),
    toCondition
  )
}

export const wait = (
  core: Core,
  interest: Interest,
  timeout: Duration.Input | undefined
): Effect.Effect<Condition, WaitError | InvalidArgument> =>
  timeout === undefined
    ? waitFor(core, interest)
    : Effect.flatMap(Effect.fromResult(millis("wait", "timeout", timeout)), (limit) => waitFor(core, interest, limit))

export const stream = (core: Core, interest: Interest): Stream.Stream<Condition, Closed> =>
  waitFor(core, interest, Infinity).pipe(
    Effect.catchTag("TimedOut", Effect.die),
    Stream.fromEffectRepeat,
    Stream.takeUntil(({ hangup, readable }) =>
      hangup && !(readable && (core.input.hasUnread || (!core.closed && core.transport.available() !== 0)))
    )
  )
