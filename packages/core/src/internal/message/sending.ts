/** Sending one message, or a batch. */
import * as Effect from "#effect/Effect"
import * as Equal from "#effect/Equal"
import * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import { failureOf, successOf } from "#effect/results"
import * as Address from "../../Address.js"
import type * as Driver from "../../Driver.js"
import type { Outgoing } from "../../Message.js"
import type { InvalidArgument, SendError, Unsupported, WouldBlock } from "../../SocketError.js"
import { type Checked, integer, invalid, millis, quote } from "../input/arguments.js"
import { isBuffers, isVectors, lengthOf, maxVectors, toSendable } from "../input/vectors.js"
import type { Core } from "../socket/core.js"
import { isErrno } from "../socket/errno.js"
import { addressFor } from "../socket/setup.js"
import type { ControlMessage } from "../types/control.js"
import type { SendOptions, Sent } from "../types/datagram.js"
import { Deadline } from "../wait/waiting.js"
import { descriptorsIn, forIpv6, holdsDescriptors, is, maxDescriptors, replyInfo, SCM_RIGHTS } from "./codecs.js"
import { Arrival, Unsendable } from "./control.js"
import { flagBits } from "./flags.js"
import { sendOperation, trySend } from "./transfer.js"

const operation = sendOperation.name

interface Prepared extends Driver.Outgoing {
  readonly flags: number
}

type Refusal = InvalidArgument | Unsupported

const none: ReadonlyArray<never> = []

const destination = (core: Core, input: Address.Input): Checked<Address.Address | undefined> =>
  Result.flatMap(addressFor(core, operation, input), (address): Checked<Address.Address | undefined> => {
    if (address.family === "unix" && address.kind === "unnamed") return Result.succeed(undefined)
    if (core.handle.type === "datagram") return Result.succeed(address)
    return Equal.equals(Address.unmap(address), core.remoteAddress)
      ? Result.succeed(undefined)
      : invalid(operation, `a ${core.handle.type} socket sends only to its peer, not to ${address.toString()}`)
  })

const checkItem = (item: ControlMessage): Checked<unknown> => {
  if (item instanceof Unsendable) return invalid(operation, item.problem)
  if (!(item.data instanceof Uint8Array)) return invalid(operation, `${quote(item.data)} is not control data`)
  return Result.all([integer(operation, "level", item.level, 0), integer(operation, "type", item.type, 0)])
}

const checkDescriptors = (core: Core, fds: ReadonlyArray<number>): Result.Result<unknown, Refusal> => {
  if (fds.length === 0) return Result.void
  // The kernel would send the payload, and drop them without a word.
  if (core.handle.family !== "unix") return invalid(operation, "only a Unix socket can carry descriptors")
  if (core.registry?.capabilities.has("descriptorPassing") === false) {
    return Result.fail(core.error(sendOperation, "ENOTSUP", { detail: "passing descriptors" }) as Unsupported)
  }
  if (fds.length > maxDescriptors) {
    return invalid(operation, `a message holds ${maxDescriptors} descriptors at most, not ${fds.length}`)
  }
  const closed = fds.findIndex((fd) => fd < 0)
  return closed < 0 ? Result.void : invalid(operation, `descriptor ${closed + 1} of ${fds.length} is closed or taken`)
}

const controlFor = (
  core: Core,
  given: ReadonlyArray<ControlMessage>,
  address: Address.Address | undefined
): Result.Result<ReadonlyArray<Driver.RawControl>, Refusal> => {
  const arrival = given.filter((item) => item instanceof Arrival)
  const chosen = given.filter((item) => !(item instanceof Arrival) && (!holdsDescriptors(item) || is(item, SCM_RIGHTS)))
  return Result.all(chosen.map(checkItem)).pipe(
    Result.flatMap(() => checkDescriptors(core, chosen.flatMap(descriptorsIn))),
    Result.map(() => {
      const reply = replyInfo(arrival)
      const to = core.handle.family === "ipv6" && chosen.length > 0 ? address ?? core.remoteAddress : undefined
      const control = to !== undefined && Address.unmap(to).family === "ipv6" ? chosen.map(forIpv6) : chosen
      return reply === undefined ? control : [reply, ...control]
    })
  )
}

/** The commonest destination, which needs no work: the sender of an earlier UDP datagram. */
const isReady = ({ handle }: Core, input: Address.Input): input is Address.Inet =>
  handle.type === "datagram" && Address.isAddress(input) && Address.isInet(input) &&
  (input.family === handle.family || handle.family === "ipv6")

/** Checks a message, and puts it as a driver takes it. */
const prepare = (core: Core, message: Outgoing): Result.Result<Prepared, Refusal> => {
  if (typeof message.payload !== "string" && !isBuffers(message.payload)) {
    return invalid(operation, `the payload must be bytes, text or an array of bytes, not ${typeof message.payload}`)
  }
  const payload = toSendable(message.payload, core.handle.type === "stream")
  const { address: input, control = none, flags = none } = message
  if (control.length === 0 && flags.length === 0 && (input === undefined || isReady(core, input))) {
    return Result.succeed({ payload, address: input, control, flags: 0 })
  }
  return Result.flatMap(
    input === undefined ? Result.succeed(undefined) : destination(core, input),
    (address) =>
      Result.flatMap(flagBits(operation, { flags }), (flags) =>
        Result.map(
          control.length === 0 ? Result.succeed(none) : controlFor(core, control, address),
          (control) => ({ payload, address, control, flags })
        ))
  )
}

const about = (message: Prepared | undefined): { readonly remoteAddress?: Address.Address } =>
  message?.address === undefined ? {} : { remoteAddress: message.address }

/** Sends a message as it is, and gives the count of bytes. */
export const sendOne = (core: Core, message: Outgoing): Effect.Effect<number, SendError> =>
  Effect.suspend((): Effect.Effect<number, SendError> => {
    if (core.closed) return core.failClosed(operation)
    const checked = prepare(core, message)
    if (Result.isFailure(checked)) return Effect.fail(failureOf(checked))
    const prepared = successOf(checked)
    if (core.handle.type === "stream" && prepared.control.length > 0 && lengthOf(prepared.payload) === 0) {
      return Effect.fromResult(
        invalid(operation, "on a stream, control messages need a byte to travel with: give [] as the payload")
      )
    }
    return core.retry(sendOperation, () => trySend(core, prepared, prepared.flags), { details: about(prepared) })
  })

const carrier = new Uint8Array(1)

/** `sendOne`, with a zero byte in place of no vectors at all. */
export const sendMessage = (core: Core, message: Outgoing): Effect.Effect<number, SendError> => {
  const { payload } = message
  const noVectors = typeof payload !== "string" && isVectors(payload) && payload.length === 0
  return sendOne(core, noVectors ? { ...message, payload: carrier } : message)
}

/** One system call, for the messages from `start` on that have the same flags. */
const trySendRun = (
  core: Core,
  messages: ReadonlyArray<Prepared>,
  start: number,
  more: number
): number | Driver.Errno => {
  if (core.output.ended) return "EPIPE"
  const flags = messages[start]?.flags ?? 0
  let end = start + 1
  while (end - start < maxVectors && messages[end]?.flags === flags) end++
  const run = end - start === messages.length ? messages : messages.slice(start, end)
  const count = core.handle.sendMessages?.(run, flags | more) ?? "ENOTSUP"
  if (isErrno(count)) return count
  core.output.sent(run.reduce((total, { payload }, index) => index < count ? total + lengthOf(payload) : total, 0))
  return count
}

type BatchResult = Effect.Effect<Sent, SendError | WouldBlock>

const sendBatch = (core: Core, given: Iterable<Outgoing>, flags: number, timeout: number | undefined): BatchResult => {
  if (core.closed) return core.failClosed(operation)
  const messages: Array<Prepared> = []
  let refusal: Refusal | undefined
  for (const message of given) {
    const checked = prepare(core, message)
    if (Result.isFailure(checked)) {
      refusal = failureOf(checked)
      break
    }
    messages.push(successOf(checked))
  }

  let sent = 0
  const deadline = new Deadline(timeout ?? core.waits.timeout)
  const run = (): Driver.Errno | undefined => {
    const count = trySendRun(core, messages, sent, flags)
    if (isErrno(count)) return count
    sent += count
    return undefined
  }
  // A fresh retry after each success, so that progress ends a back-off.
  const rest = (): Effect.Effect<void, SendError | WouldBlock> => {
    if (sent === messages.length) return Effect.void
    const details = about(messages[sent])
    const next: Effect.Effect<unknown, SendError | WouldBlock> = timeout === 0
      ? core.once(sendOperation, run, details)
      : deadline.remaining((left) => core.retry(sendOperation, run, { timeout: Math.max(left, 0), details }))
    return Effect.flatMap(next, rest)
  }
  const stopped = (error: SendError | WouldBlock): BatchResult =>
    sent === 0 ? Effect.fail(error) : Effect.succeed({ sent, error: Option.some(error) })
  return Effect.matchEffect(rest(), {
    onFailure: stopped,
    onSuccess: () => refusal === undefined ? Effect.succeed({ sent, error: Option.none() }) : stopped(refusal)
  })
}

export const sendMessages = (core: Core, messages: Iterable<Outgoing>, options?: SendOptions): BatchResult =>
  options === undefined ? Effect.suspend(() => sendBatch(core, messages, 0, undefined)) : Effect.flatMap(
    Effect.fromResult(Result.all([flagBits(operation, options), millis(operation, "timeout", options.timeout)])),
    ([flags, timeout]) => sendBatch(core, messages, flags, options.timeout === undefined ? undefined : timeout)
  )
