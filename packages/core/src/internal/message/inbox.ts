/**
 * Taking messages from a datagram or seqpacket socket.
 *
 * A batch that waits for more messages leaves those it has with the socket, not with its fiber. So an interruption
 * loses none, and any other receive finds them first.
 */
import {
  type Errno,
  type Incoming,
  MSG_CTRUNC,
  MSG_PEEK,
  Readable,
  type ReceiveRequest,
  toIncoming
} from "../../Driver.js"
import { concat, noBytes, totalLength } from "../input/bytes.js"
import { largestMaxSize } from "../input/vectors.js"
import type { Core } from "../socket/core.js"
import { isErrno } from "../socket/errno.js"
import { holdsDescriptors } from "./codecs.js"
import { discard } from "./control.js"

interface Inbox {
  readonly messages: Array<Incoming>
  /** A failure that came after the messages. */
  errno: Errno | undefined
}

const inboxes = new WeakMap<Core, Inbox>()

const inboxOf = (core: Core): Inbox => {
  const known = inboxes.get(core)
  if (known !== undefined) return known
  const inbox: Inbox = { messages: [], errno: undefined }
  core.closing.onClose(() => {
    for (const { control } of inbox.messages.splice(0)) discard(core, control)
  })
  inboxes.set(core, inbox)
  return inbox
}

/** A core counts as readable while it has `unread`. Here that is the next message, so `available` has its size. */
const publish = (core: Core, { errno, messages }: Inbox): void => {
  core.input.clear()
  if (messages.length > 0 || errno !== undefined) core.input.hold(messages[0]?.payload ?? noBytes)
}

const fromDriver = (core: Core, request: ReceiveRequest): ReadonlyArray<Incoming> | Errno => {
  const messages = core.handle.receiveMessages?.(request) ?? "ENOTSUP"
  // Linux never tells a datagram socket that may not block of the end of its input.
  return messages === "EAGAIN" && core.input.isShut ? [] : messages
}

/** Receives until the inbox has `min` messages, and tells whether waiting could bring more. */
const fill = (core: Core, inbox: Inbox, request: ReceiveRequest, min: number): boolean => {
  const { buffers } = request
  const maxSize = buffers === undefined
    ? request.maxSize
    : Math.min(largestMaxSize, Math.max(...buffers.map(totalLength)))
  while (inbox.messages.length < min && inbox.errno === undefined) {
    const count = request.count - inbox.messages.length
    const more = fromDriver(core, { ...request, count, maxSize, buffers: undefined })
    if (more === "EAGAIN") return true
    if (isErrno(more)) inbox.errno = more
    else if (more.length === 0) break
    else inbox.messages.push(...more)
  }
  return false
}

/** A message from the inbox, as the driver would have given it. */
const fit = (message: Incoming, request: ReceiveRequest, index: number): Incoming => {
  const peeking = (request.flags & MSG_PEEK) !== 0
  const fitted = toIncoming(request, index, peeking ? message.payload.slice() : message.payload, message.address)
  const control = peeking ? message.control.filter((item) => !holdsDescriptors(item)) : message.control
  const flags = message.flags | fitted.flags | (control.length < message.control.length ? MSG_CTRUNC : 0)
  return { ...fitted, control, flags }
}

/**
 * One try at `min` messages or more. It gives fewer if the input has ended, or if a failure follows them, which the next
 * try reports. Their descriptors become the caller's.
 */
export const takeMessages = (core: Core, request: ReceiveRequest, min: number): ReadonlyArray<Incoming> | Errno => {
  const held = !core.input.hasUnread ? 0 : inboxOf(core).messages.length
  if (!core.input.hasUnread) {
    const first = fromDriver(core, request)
    if (isErrno(first) || first.length >= min || first.length === 0) return first
    inboxOf(core).messages.push(...first.map((message, index) => {
      const vectors = request.buffers?.[index]
      return vectors === undefined ? message : { ...message, payload: concat(vectors, message.size) }
    }))
  }
  const inbox = inboxOf(core)
  let result: ReadonlyArray<Incoming> | Errno
  if (fill(core, inbox, request, min)) result = "EAGAIN"
  else if (inbox.messages.length === 0 && inbox.errno !== undefined) {
    result = inbox.errno
    inbox.errno = undefined
  } else {
    const taken = (request.flags & MSG_PEEK) === 0
      ? inbox.messages.splice(0, request.count)
      : inbox.messages.slice(0, 1)
    result = taken.map((message, index) => fit(message, request, index))
  }
  publish(core, inbox)
  // The driver will not tell another receiver that waits about messages which have left it.
  if (inbox.messages.length > held || inbox.errno !== undefined) core.waits.ready(Readable)
  return result
}
