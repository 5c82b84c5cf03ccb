/** Messages, as `Datagram` and `Socket.sendMessage` send and receive them. */
import type * as Address from "./Address.js"
import type { ControlMessage } from "./internal/types/control.js"
import type * as Socket from "./internal/types/socket.js"

/** A message to send. */
export interface Outgoing {
  /** Leave the bytes unchanged until the send ends. */
  readonly payload: Socket.Payload
  /** Where it goes: by default, to the socket's peer. */
  readonly address?: Address.Input | undefined
  readonly control?: ReadonlyArray<ControlMessage> | undefined
  readonly flags?: ReadonlyArray<Socket.Flag> | undefined
}

/** A received message. It can be sent back as it is, or as `{ ...message, payload }`. */
export interface Message extends Outgoing {
  /**
   * The bytes, which are the caller's to keep. If they went into the caller's buffer this is a view of it, and if they
   * were scattered over several it is a copy, made when it is first read.
   */
  readonly payload: Uint8Array
  /** The length of `payload`. */
  readonly size: number
  /** The sender, which is `Address.unnamed` for a Unix socket that was never bound. */
  readonly address: Address.Address
  /** The message was longer than the room for it, and the rest is lost. */
  readonly truncated: boolean
  /** Read these with `ControlMessage.find` and `ControlMessage.descriptors`. */
  readonly control: ReadonlyArray<ControlMessage>
  /** Control data or descriptors did not fit. Such descriptors have been closed. */
  readonly controlTruncated: boolean
  /** What else the system says of it: `outOfBand`, `endOfRecord`, or other `MSG_*` bits as a number. */
  readonly flags: ReadonlyArray<Socket.Flag>
}

/** The caller's own memory for one message: a buffer, or up to 1024 vectors to scatter it into. */
export type Buffers = Uint8Array | ReadonlyArray<Uint8Array>

/** How much of a message to receive. */
export interface ReceiveOptions extends Socket.ReceiveOptions {
  /** The most bytes to keep, unless the caller gives the memory: 65,536 by default, and 16 MiB at most. */
  readonly maxSize?: number | undefined
  /** The most descriptors to keep. The default is 253, the most that a message can hold. */
  readonly maxDescriptors?: number | undefined
  /** Bytes of room for control data other than descriptors: 256 by default, and 65,536 at most. */
  readonly controlSize?: number | undefined
}
