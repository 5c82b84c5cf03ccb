/** One send or one receive on a socket of any type, with vectors and flags. */
import {
  type Errno,
  type Incoming,
  MSG_PEEK,
  type Outgoing,
  Readable,
  type ReceiveRequest,
  Writable
} from "../../Driver.js"
import type { Buffers } from "../../Message.js"
import { type ReceiveError, type SendError, WriteInterrupted } from "../../SocketError.js"
import { concat, noBytes, totalLength } from "../input/bytes.js"
import { asVectors, isVectors, maxVectors, scatter, toSendable } from "../input/vectors.js"
import type { Core } from "../socket/core.js"
import { counted, isErrno, receiving, sending } from "../socket/errno.js"
import type { Operation } from "../socket/link.js"
import type { Payload } from "../types/socket.js"
import { discard } from "./control.js"
import { takeMessages } from "./inbox.js"

/** No driver gives this: an earlier write stopped part-way. */
const torn: Errno = "ETORN"

export const sendOperation: Operation<SendError> = {
  name: "send",
  family: (errno, details, driver) =>
    errno === torn ? counted(new WriteInterrupted(details)) : sending(errno, details, driver),
  events: Writable
}
export const receiveOperation: Operation<ReceiveError> = { name: "receive", family: receiving, events: Readable }

/** A payload for the socket's peer. */
export const bare = (core: Core, payload: Payload): Outgoing => ({
  payload: toSendable(payload, core.handle.type === "stream"),
  address: undefined,
  control: []
})

export const trySend = (core: Core, message: Outgoing, flags: number): number | Errno => {
  const { handle, transport } = core
  const { payload } = message
  let count: number | Errno
  if (core.output.torn) return torn
  if (core.output.shut) return "EPIPE"
  // A connection's write is under way, and must not be split.
  if (core.output.busy) return "ERETRY"
  if (handle.type === "stream" && flags === 0 && message.control.length === 0) {
    count = isVectors(payload)
      ? transport.sendAll(payload.filter((chunk) => chunk.length > 0))
      : transport.send(payload)
  } else {
    if (transport !== handle) return "ENOTSUP"
    count = handle.sendMessage?.(message, flags) ?? "ENOTSUP"
  }
  if (!isErrno(count)) core.output.sent(count)
  return count
}

/** Fills vectors one after another, for as long as each is filled whole. */
const readVectors = (core: Core, vectors: ReadonlyArray<Uint8Array>): number | Errno => {
  let total = 0
  for (const vector of vectors) {
    const count = core.input.tryReadInto(vector)
    if (isErrno(count)) {
      if (total === 0) return count
      if (count !== "EAGAIN") core.noteFault(count)
      break
    }
    total += count
    if (count < vector.length) break
  }
  return total
}

/** Stream bytes with no control part: put back, under TLS, or from a driver that has no control messages. */
const readPlain = (core: Core, { buffers, flags, maxSize }: ReceiveRequest): ReadonlyArray<Incoming> | Errno => {
  const own = buffers === undefined ? new Uint8Array(maxSize) : noBytes
  const vectors = buffers?.[0] ?? [own]
  const size = flags === 0
    ? readVectors(core, vectors)
    : flags === MSG_PEEK && core.input.hasUnread
    ? scatter(concat(core.input.unread), vectors)
    : "ENOTSUP"
  if (isErrno(size)) return size
  return size === 0 ? [] : [{ payload: own.slice(0, size), size, address: undefined, control: [], flags: 0 }]
}

const noMessage: Incoming = { payload: noBytes, size: 0, address: undefined, control: [], flags: 0 }

/** One try at `min` messages or more, with none at end of input. Their descriptors become the caller's. */
export const tryReceiveMessages = (
  core: Core,
  request: ReceiveRequest,
  min: number
): ReadonlyArray<Incoming> | Errno => {
  const { handle } = core
  if (handle.type === "stream") {
    // With no room, the driver's count of 0 would pass for the end of input.
    if ((request.buffers?.[0] === undefined ? request.maxSize : totalLength(request.buffers[0])) === 0) {
      return [noMessage]
    }
    const plain = request.flags === 0 && core.registry?.capabilities.has("controlMessages") !== true
    if (plain || core.input.hasUnread || core.transport !== handle) return readPlain(core, request)
  }
  const messages = takeMessages(core, request, min)
  if (isErrno(messages)) return messages
  if (messages.length === 0) return core.input.end() ?? messages
  if ((request.flags & MSG_PEEK) === 0) core.input.received(messages.reduce((total, { size }) => total + size, 0))
  return messages
}

export const tryReceive = (core: Core, into: Buffers, flags: number): number | Errno => {
  const vectors = asVectors(into)
  if (core.handle.type === "stream" && flags === 0) return readVectors(core, vectors)
  if (vectors.length > maxVectors) return "EINVAL"
  const buffers = [vectors.length === 0 ? [noBytes] : vectors]
  const messages = tryReceiveMessages(core, { count: 1, maxSize: 0, buffers, controlSize: 0, flags }, 1)
  if (isErrno(messages)) return messages
  for (const { control } of messages) discard(core, control)
  return messages[0]?.size ?? 0
}
