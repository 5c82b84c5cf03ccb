/** The plain values of `Datagram`, which exports them. */
import type * as Duration from "#effect/Duration"
import type * as Option from "#effect/Option"
import type * as Scope from "#effect/Scope"
import type * as Message from "../../Message.js"
import type * as Errors from "../../SocketError.js"
import type * as Socket from "./socket.js"

/** Options of `sendMessages`. Its `flags` are added to those of each message. */
export interface SendOptions extends Socket.SendOptions {
  /** How long to wait for room: 0 not at all, `Duration.infinity` for ever. By default, the socket's time-out. */
  readonly timeout?: Duration.Input | undefined
}

/** How far a batch got. */
export interface Sent {
  /** How many messages went, from the first on. Resume with `messages.slice(sent)`. */
  readonly sent: number
  /** Why the next did not go, if there is a next. */
  readonly error: Option.Option<Errors.SendError | Errors.WouldBlock>
}

/** Options of `receiveMessages`. A `peek` gives one message. */
export interface ReceiveOptions extends Message.ReceiveOptions {
  /** The most messages to give: 64 by default, or as many as `into` has room for. No call gives more than 1024. */
  readonly max?: number | undefined
  /** How many to wait for: 1 by default. */
  readonly min?: number | undefined
  /** How long to wait for them: 0 not at all, `Duration.infinity` for ever. By default, the socket's time-out. */
  readonly timeout?: Duration.Input | undefined
  /** The caller's own memory, one entry for each message. */
  readonly into?: ReadonlyArray<Message.Buffers> | undefined
  /** The owner of descriptors that arrive. With none they are closed at once, and `controlTruncated` says so. */
  readonly descriptorScope?: Scope.Scope | undefined
}
