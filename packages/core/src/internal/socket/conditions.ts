import type * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import type { Condition, Interest as Ready, StreamOptions } from "../../Condition.js"
import { Failed, HungUp, Readable, Writable } from "../../Driver.js"
import { type InvalidArgument, TimedOut, type WaitError } from "../../SocketError.js"
import { millis } from "../input/arguments.js"
import type { Core } from "./core.js"

export type Interest = Ready | "hangup"

const bitsOf = (interest: Interest): number =>
  interest === "readable"
    ? Readable
    : interest === "writable"
    ? Writable
    : interest === "hangup"
    ? HungUp
    : Readable | Writable

const held = (core: Core, wanted: number): number => {
  if (core.closed) return HungUp
  const { handle, input, transport } = core
  // TLS tells of a hang-up only once all before it has been read.
  const beneath = wanted === HungUp && transport !== handle ? handle.poll() : 0
  return (transport.poll() | beneath | (input.hasUnread || input.isShut ? Readable : 0)) & (wanted | Failed | HungUp)
}

const toCondition = (bits: number): Condition => ({
  readable: (bits & Readable) !== 0,
  writable: (bits & Writable) !== 0,
  error: (bits & Failed) !== 0,
  hangup: (bits & HungUp) !== 0
})

export const check = (core: Core, interest: Interest): Effect.Effect<Condition> =>
  core.caughtUp(Effect.sync(() => toCondition(held(core, bitsOf(interest)))))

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

export const stream = (core: Core, interest: Interest, options?: StreamOptions): Stream.Stream<Condition, WaitError> =>
  waitFor(core, interest, options?.useTimeout === true ? undefined : Infinity).pipe(
    Stream.fromEffectRepeat,
    Stream.takeUntil(({ hangup, readable }) =>
      hangup && !(readable && (core.input.hasUnread || (!core.closed && core.transport.available() !== 0)))
    )
  )
