/** What waits in a socket, as bytes or as messages, and how it is copied in and out. */
import { type Address, Driver } from "effect-sockets"
import { Fifo } from "../fifo.js"

const { lengthOf, MSG_CTRUNC, MSG_PEEK } = Driver

export const noBytes: Uint8Array = new Uint8Array(0)

/** A copy of the first `limit` bytes. */
export const copyOf = (vectors: ReadonlyArray<Uint8Array>, limit: number = Infinity): Uint8Array => {
  const copy = new Uint8Array(Math.min(lengthOf(vectors), limit))
  Driver.gather(vectors, copy)
  return copy
}

type Control = ReadonlyArray<Driver.RawControl>

export interface Message {
  readonly payload: Uint8Array
  readonly address: Address.Address | undefined
  readonly control: Control
}

const controlHeader = 16

/** A message as `recvmsg` gives it: cut to the room that the request has for its payload and its control part. */
const present = (message: Message, request: Driver.ReceiveRequest, index: number): Driver.Incoming => {
  const incoming = Driver.toIncoming(request, index, message.payload.slice(), message.address)
  let room = request.controlSize
  const control = message.control.filter(({ data }) => {
    const fits = room >= controlHeader + data.length
    room -= controlHeader + Math.ceil(data.length / 8) * 8
    return fits
  })
  return { ...incoming, control, flags: incoming.flags | (control.length < message.control.length ? MSG_CTRUNC : 0) }
}

/** The input of a socket. */
export interface Inbox {
  readonly empty: boolean
  /** How much of the socket's buffer is in use. */
  readonly used: number
  /** The bytes of payload that wait in all, and that the next receive could give. */
  readonly total: number
  readonly next: number
  /** Gives what one `recvmmsg` would. There must be something to give. `more` is added to each control part. */
  receive(request: Driver.ReceiveRequest, more?: Control): ReadonlyArray<Driver.Incoming>
  clear(): void
}

/** The bytes of a stream. It keeps the chunks that it is given, and never changes them. */
export class Bytes implements Inbox {
  used = 0
  private readonly chunks = new Fifo<Uint8Array>()
  /** How much of the first chunk is gone. */
  private offset = 0

  get empty(): boolean {
    return this.used === 0
  }

  get total(): number {
    return this.used
  }

  get next(): number {
    return this.used
  }

  push(chunk: Uint8Array): void {
    if (chunk.length > 0) this.chunks.push(chunk)
    this.used += chunk.length
  }

  /** A copy of the first `limit` bytes. */
  peek(limit: number): Uint8Array {
    const copy = new Uint8Array(Math.min(limit, this.used))
    for (let index = 0, filled = 0; filled < copy.length; index++) {
      const chunk = this.chunks.at(index) ?? noBytes
      const start = index === 0 ? this.offset : 0
      const end = Math.min(chunk.length, start + copy.length - filled)
      copy.set(end - start === chunk.length ? chunk : chunk.subarray(start, end), filled)
      filled += end - start
    }
    return copy
  }

  take(limit: number): Uint8Array {
    const bytes = this.peek(limit)
    this.used -= bytes.length
    this.offset += bytes.length
    while (this.offset >= (this.chunks.at(0)?.length ?? Infinity)) this.offset -= this.chunks.shift()?.length ?? 0
    return bytes
  }

  receive(request: Driver.ReceiveRequest, more: Control = []): ReadonlyArray<Driver.Incoming> {
    const room = request.buffers === undefined ? request.maxSize : lengthOf(request.buffers[0] ?? [])
    const payload = (request.flags & MSG_PEEK) === 0 ? this.take(room) : this.peek(room)
    return [present({ payload, address: undefined, control: more }, request, 0)]
  }

  clear(): void {
    this.chunks.clear()
    this.used = this.offset = 0
  }
}

/** What a message costs besides its payload, so that empty ones fill a buffer too. */
const messageOverhead = 256

export class Messages implements Inbox {
  used = 0
  private readonly messages = new Fifo<Message>()

  get empty(): boolean {
    return this.used === 0
  }

  get total(): number {
    return this.used - this.messages.length * messageOverhead
  }

  get next(): number {
    return this.messages.at(0)?.payload.length ?? 0
  }

  push(message: Message): void {
    this.messages.push(message)
    this.used += message.payload.length + messageOverhead
  }

  receive(request: Driver.ReceiveRequest, more: Control = []): ReadonlyArray<Driver.Incoming> {
    const peek = (request.flags & MSG_PEEK) !== 0
    const received: Array<Driver.Incoming> = []
    while (received.length < (peek ? 1 : request.count)) {
      const message = peek ? this.messages.at(0) : this.messages.shift()
      if (message === undefined) break
      if (!peek) this.used -= message.payload.length + messageOverhead
      received.push(present({ ...message, control: [...message.control, ...more] }, request, received.length))
    }
    return received
  }

  clear(): void {
    this.messages.clear()
    this.used = 0
  }
}
