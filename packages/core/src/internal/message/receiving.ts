/** Receiving one message, or a batch. */
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Result from "#effect/Result"
import { failureOf, successOf } from "#effect/results"
import * as Scope from "#effect/Scope"
import * as Address from "../../Address.js"
import { type Incoming, MSG_CTRUNC, MSG_PEEK, MSG_TRUNC, Readable, type ReceiveRequest } from "../../Driver.js"
import type { Buffers, Message, ReceiveOptions as Amounts } from "../../Message.js"
import { type Details, type ReceiveError, UnexpectedEnd, WouldBlock } from "../../SocketError.js"
import { type Checked, integer, invalid, millis } from "../input/arguments.js"
import { concat, noBytes } from "../input/bytes.js"
import { asVectors, isBuffers, largestMaxSize, maxVectors } from "../input/vectors.js"
import type { Core } from "../socket/core.js"
import { isErrno } from "../socket/errno.js"
import type { ReceiveOptions } from "../types/datagram.js"
import { Deadline } from "../wait/waiting.js"
import { maxDescriptors } from "./codecs.js"
import { adopt, descriptorsOf } from "./control.js"
import { flagBits, flagNames } from "./flags.js"
import { receiveOperation, tryReceiveMessages } from "./transfer.js"

const operation = receiveOperation.name

const defaultBatch = 64
const defaultMaxSize = 65_536
const defaultControlSize = 256
const largestControlSize = 65_536
const controlHeaderSize = 16

/** A receive whose options have been checked. */
interface Plan extends ReceiveRequest {
  readonly min: number
  readonly timeout: number | undefined
  /** How many descriptors to keep of each message, for `scope`. */
  readonly descriptors: number
  readonly scope: Scope.Scope | undefined
}

const checkBuffers = (slots: ReadonlyArray<Buffers> | undefined): Checked<ReceiveRequest["buffers"]> => {
  if (slots === undefined) return Result.succeed(undefined)
  return Array.isArray(slots) && slots.every((slot) => isBuffers(slot) && asVectors(slot).length <= maxVectors)
    ? Result.succeed(slots.map(asVectors).map((vectors) => vectors.length === 0 ? [noBytes] : vectors))
    : invalid(operation, `the memory for a message must be a Uint8Array, or an array of ${maxVectors} at most`)
}

const optional = (name: string, value: number | undefined, fallback: number, max?: number): Checked<number> =>
  value === undefined ? Result.succeed(fallback) : integer(operation, name, value, 0, max)

const planOf = (core: Core, options: ReceiveOptions): Checked<Plan> => {
  const { into } = options
  const checked = Result.all([
    optional("max", options.max, into?.length ?? Math.max(defaultBatch, options.min ?? 0), into?.length),
    optional("maxSize", options.maxSize, defaultMaxSize, largestMaxSize),
    optional("maxDescriptors", options.maxDescriptors, maxDescriptors, maxDescriptors),
    optional("controlSize", options.controlSize, defaultControlSize, largestControlSize),
    flagBits(operation, options),
    millis(operation, "timeout", options.timeout),
    checkBuffers(into)
  ])
  if (Result.isFailure(checked)) return Result.fail(failureOf(checked))
  const [max, maxSize, wanted, room, flags, timeout, buffers] = successOf(checked)
  // Every slot of a peek would get the same message.
  const count = Math.min(max, (flags & MSG_PEEK) === 0 ? maxVectors : 1)
  const scope = core.handle.family === "unix" && wanted > 0 ? options.descriptorScope : undefined
  const descriptors = scope === undefined ? 0 : wanted
  return Result.map(integer(operation, "min", options.min ?? 1, 1, Math.max(max, 1)), (min) => ({
    count,
    maxSize,
    buffers: buffers?.slice(0, count),
    controlSize: descriptors === 0 ? room : room + controlHeaderSize + 8 * Math.ceil(descriptors / 2),
    flags,
    min: Math.min(min, count),
    timeout: options.timeout === undefined ? undefined : timeout,
    descriptors,
    scope
  }))
}

const noControl: ReadonlyArray<never> = Object.freeze([])

const toMessage = (core: Core, plan: Plan, incoming: Incoming, index: number): Message => {
  const { flags, size } = incoming
  const adopted = incoming.control.length === 0 ? undefined : adopt(core, incoming.control, plan.descriptors)
  const vectors = plan.buffers?.[index]
  const first = vectors?.[0]
  const message: Message = {
    payload: first === undefined || size === 0
      ? incoming.payload
      : size <= first.length
      ? first.subarray(0, size)
      : noBytes,
    size,
    // A connection's peer keeps one address here, although a Unix socket may bind after it has connected.
    address: (core.isEstablished ? core.remoteAddress : incoming.address) ?? Address.unnamed,
    truncated: (flags & MSG_TRUNC) !== 0,
    control: adopted?.control ?? noControl,
    controlTruncated: (flags & MSG_CTRUNC) !== 0 || adopted?.cut === true,
    flags: flagNames(flags)
  }
  if (vectors === undefined || message.payload.length === size) return message
  let copy: Uint8Array | undefined
  return Object.defineProperty(message, "payload", { get: () => copy ??= concat(vectors, size) })
}

type Batch<E> = Effect.Effect<ReadonlyArray<Message>, ReceiveError | E>
type Restore = (wait: Effect.Effect<void>) => Effect.Effect<void>

/** One try. It gives nothing if it would have to wait. */
const attempt = (core: Core, plan: Plan, min: number): Batch<never> | undefined => {
  if (core.closed) return core.failClosed(operation)
  const result = tryReceiveMessages(core, plan, min)
  if (result === "EAGAIN") return undefined
  if (isErrno(result)) return Effect.fail(core.error(receiveOperation, result))
  const messages = result.map((incoming, index) => toMessage(core, plan, incoming, index))
  if (plan.scope === undefined) return Effect.succeed(messages)
  const closers = messages.flatMap(({ control }) => descriptorsOf(control)).map(({ close }) => close)
  return closers.length === 0
    ? Effect.succeed(messages)
    : Effect.as(Scope.addFinalizer(plan.scope, Effect.all(closers, { discard: true })), messages)
}

/** Not `core.retry`: here the deadline is no failure if any message has come. */
const waitForBatch = (core: Core, plan: Plan, restore?: Restore): Batch<never> => {
  const deadline = new Deadline(plan.timeout ?? core.waits.timeout)
  const again = (): Batch<never> => attempt(core, plan, plan.min) ?? wait()
  const wait = (): Batch<never> => {
    const epoch = core.waits.expect(Readable)
    return deadline.remaining((left) => {
      if (left <= 0) {
        // No wait follows, and a socket that stayed watched would keep the process alive.
        core.waits.ready(0)
        return attempt(core, plan, 1) ?? core.failTimedOut(operation, deadline.millis)
      }
      const readable = core.waits.wait(operation, Readable, epoch, left)
      return Effect.flatMap(restore?.(readable) ?? readable, again)
    })
  }
  return !core.closed && deadline.millis > 0 && core.shouldWait(Readable) ? wait() : again()
}

/** No interruption may come between receiving descriptors and giving them to their scope. */
const guarded = <E>(plan: Plan, run: (restore?: Restore) => Batch<E>): Batch<E> =>
  plan.scope === undefined ? run() : Effect.uninterruptibleMask(run)

export const receiveMessages = (core: Core, options: ReceiveOptions = {}): Batch<WouldBlock> => {
  const checked = planOf(core, options)
  if (Result.isFailure(checked)) return Effect.fail(failureOf(checked))
  const plan = successOf(checked)
  const run = (restore?: Restore): Batch<WouldBlock> => {
    if (plan.count === 0) return core.closed ? core.failClosed(operation) : Effect.succeed([])
    if (plan.timeout !== 0) return waitForBatch(core, plan, restore)
    return attempt(core, plan, 1) ?? Effect.fail(new WouldBlock(core.details(operation)))
  }
  return Effect.suspend(() => guarded(plan, run))
}

/** The message of a batch of one. */
export const only = (
  messages: ReadonlyArray<Message>,
  details: () => Details
): Effect.Effect<Message, UnexpectedEnd> =>
  messages[0] === undefined
    ? Effect.fail(new UnexpectedEnd({ ...details(), detail: "the peer sends no more" }))
    : Effect.succeed(messages[0])

/** `restore` is for a caller that is uninterruptible except while it waits. */
export const receiveMessage = (
  core: Core,
  { into, ...options }: Amounts & { readonly into?: Buffers | undefined } = {},
  restore?: Restore
): Effect.Effect<Message, ReceiveError | UnexpectedEnd, Scope.Scope> =>
  Fibers.scopeWith((descriptorScope) => {
    const noVectors = Array.isArray(into) && into.length === 0
    const memory = noVectors ? { maxSize: 1 } : { into: into && [into] }
    return Effect.fromResult(planOf(core, { ...options, ...memory, max: 1, descriptorScope })).pipe(
      Effect.flatMap((plan) => guarded(plan, (own) => waitForBatch(core, plan, restore ?? own))),
      Effect.flatMap((messages) => only(messages, () => core.details(operation)))
    )
  })
