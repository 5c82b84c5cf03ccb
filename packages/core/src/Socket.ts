/**
 * A BSD socket as a scoped resource. Most programs want `Listener`, `Client` or `Datagram`, and come here for options.
 *
 * An operation waits until it can go on, for the socket's time-out at most; its `try` form fails with `WouldBlock`
 * instead. An interrupted or timed-out wait has consumed nothing. Closing wakes every wait with `Closed`.
 */
import type * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import type * as Option from "#effect/Option"
import type * as Scope from "#effect/Scope"
import type * as Stream from "#effect/Stream"
import type * as Address from "./Address.js"
import type * as Condition from "./Condition.js"
import type { Credentials, SocketType } from "./Driver.js"
import { integer, millis } from "./internal/input/arguments.js"
import { isErrno } from "./internal/socket/errno.js"
import { checkType, open, openNew, own } from "./internal/socket/opening.js"
import type { SocketTypeId as TypeId } from "./internal/types/brands.js"
import type {
  BindOptions,
  MembershipOptions,
  Options,
  OptionValues,
  Payload,
  ReceiveOptions,
  SendOptions
} from "./internal/types/socket.js"
import { SocketImpl } from "./internal/views/socket.js"
import type * as Message from "./Message.js"
import type { Network } from "./Network.js"
import type * as Errors from "./SocketError.js"

export * from "./internal/types/socket.js"

/** How a socket carries data. */
export type Type = SocketType

/** Options of `receiveMessage`. */
export interface ReceiveMessageOptions extends Message.ReceiveOptions {
  /** The caller's own memory. With `[]`, one byte is received: the one that carries control messages. */
  readonly into?: Message.Buffers | undefined
}

/** Where a socket is in its life. */
export type State = "open" | "listening" | "connected" | "closed"

/** A socket of any family and type. Only this library makes them. */
export interface Socket extends Condition.Source {
  readonly [TypeId]: typeof TypeId
  readonly family: Address.Family
  readonly type: Type
  /** The `IPPROTO_*` number, or 0 for a Unix socket. */
  readonly protocol: number
  readonly state: Effect.Effect<State>
  /** The descriptor, which stays this socket's. */
  readonly fd: Effect.Effect<number, Errors.Closed | Errors.Unsupported>
  readonly localAddress: Effect.Effect<Address.Address, Errors.OptionError>
  /** The peer's address, or `NotConnected`. */
  readonly remoteAddress: Effect.Effect<Address.Address, Errors.OptionError>

  /** Gives the socket its local address. Port 0 picks a free one. */
  bind(address: Address.Input, options?: BindOptions): Effect.Effect<void, Errors.BindError>
  /** Starts to take clients. The `backlog` is the system's maximum by default. */
  listen(options?: { readonly backlog?: number | undefined }): Effect.Effect<void, Errors.BindError>
  /** The next client, in the caller's scope. If this is interrupted, the client stays for the next call. */
  readonly accept: Effect.Effect<Socket, Errors.AcceptError, Scope.Scope>
  readonly tryAccept: Effect.Effect<Socket, Errors.AcceptError | Errors.WouldBlock, Scope.Scope>
  /** Connects, or sets a datagram socket's peer. After a failure or an interruption, close a stream socket. */
  connect(address: Address.Input): Effect.Effect<void, Errors.ConnectError>
  /** Starts to connect, and tells whether that is done already. If not, the socket turns writable when it ends. */
  startConnect(address: Address.Input): Effect.Effect<boolean, Errors.ConnectError | Errors.WouldBlock>
  /** Waits for the outcome of `startConnect`. */
  readonly finishConnect: Effect.Effect<void, Errors.ConnectError>

  /** Sends to the peer, and gives the count, which on a stream may be short. `Connection.write` sends everything. */
  send(payload: Payload, options?: SendOptions): Effect.Effect<number, Errors.SendError>
  trySend(payload: Payload, options?: SendOptions): Effect.Effect<number, Errors.SendError | Errors.WouldBlock>
  /** Receives into a buffer or vectors, and gives the count: 0 at end of input. A longer datagram is cut. */
  receive(
    into: Uint8Array | ReadonlyArray<Uint8Array>,
    options?: ReceiveOptions
  ): Effect.Effect<number, Errors.ReceiveError>
  tryReceive(
    into: Uint8Array | ReadonlyArray<Uint8Array>,
    options?: ReceiveOptions
  ): Effect.Effect<number, Errors.ReceiveError | Errors.WouldBlock>
  /**
   * Sends a payload with an address, control messages and flags, and gives the count of bytes. On a stream that may be
   * short, and the control messages went with the first byte. With `[]` as the payload, one zero byte carries them.
   */
  sendMessage(message: Message.Outgoing): Effect.Effect<number, Errors.SendError>
  /**
   * Receives a datagram, or the next bytes of a stream, with its sender and control messages. Descriptors close with the
   * caller's scope unless they are taken, so give each turn of a loop its own. At end of input it gives `UnexpectedEnd`.
   */
  receiveMessage(
    options?: ReceiveMessageOptions
  ): Effect.Effect<Message.Message, Errors.ReceiveError | Errors.UnexpectedEnd, Scope.Scope>
  /** How many datagrams have been dropped because the receive queue was full. */
  readonly dropped: Effect.Effect<number, Errors.OptionError>
  /** The bytes that wait on a stream, or the size of the next datagram. */
  readonly available: Effect.Effect<number, Errors.OptionError>

  /** What holds now. With `"hangup"`, only `hangup` and `error` count. */
  conditionCheck(interest: Condition.Interest | "hangup"): Effect.Effect<Condition.Condition>
  /**
   * Waits until something holds. `timeout` is the socket's own by default; at 0 it looks once. With `"hangup"` it waits
   * for a `hangup` or an `error` alone, however much there is to read.
   */
  conditionWait(
    interest: Condition.Interest | "hangup",
    options?: { readonly timeout?: Duration.Input | undefined }
  ): Effect.Effect<Condition.Condition, Errors.WaitError | Errors.InvalidArgument>
  /** With `useTimeout`, it fails with `TimedOut` when a pull has waited for the socket's time-out. */
  conditions(
    interest: Condition.Interest | "hangup",
    options: Condition.StreamOptions
  ): Stream.Stream<Condition.Condition, Errors.WaitError>
  /** Emits on each pull, as soon as something holds. It ends after a `hangup` that leaves nothing to read. */
  conditions(interest: Condition.Interest | "hangup"): Stream.Stream<Condition.Condition, Errors.Closed>

  /** How long an operation may wait for the peer. None by default. */
  readonly timeout: Effect.Effect<Option.Option<Duration.Duration>>
  /** Sets the time-out of later operations. `Duration.infinity` removes it. */
  setTimeout(timeout: Duration.Input): Effect.Effect<void, Errors.InvalidArgument>
  getOption<K extends keyof OptionValues>(name: K): Effect.Effect<OptionValues[K], Errors.OptionError>
  /** Sets options. If any value is invalid, none is set. */
  setOptions(options: Options): Effect.Effect<void, Errors.OptionError>
  /** `getsockopt`, with room for `size` bytes: 4 by default. */
  getRawOption(level: number, name: number, size?: number): Effect.Effect<Uint8Array, Errors.OptionError>
  /** `setsockopt`, with a C `int` or any bytes. */
  setRawOption(level: number, name: number, value: number | Uint8Array): Effect.Effect<void, Errors.OptionError>

  /** The process at the other end of a connected Unix socket, as it was when it connected or listened. */
  readonly peerCredentials: Effect.Effect<Credentials, Errors.OptionError>
  /**
   * Hears a multicast group, given by its IP address, on a UDP socket that is bound to the group's port. An interface
   * that does not exist gives `AddressNotAvailable`.
   */
  joinMulticastGroup(group: string | Address.Inet, options?: MembershipOptions): Effect.Effect<void, Errors.OptionError>
  /** Undoes a `joinMulticastGroup` with the same arguments. Closing leaves every group. */
  leaveMulticastGroup(
    group: string | Address.Inet,
    options?: MembershipOptions
  ): Effect.Effect<void, Errors.OptionError>
  /** Chooses, by name, the interface through which multicast leaves. By default, routing does. */
  setMulticastInterface(name: string): Effect.Effect<void, Errors.OptionError>

  /**
   * Ends a direction now. `Connection.endWrite` waits for writes that are under way. After `read`, a receive gives what
   * has come and then the end of input, on a datagram socket too, connected or not.
   */
  shutdown(side: "read" | "write" | "both"): Effect.Effect<void, Errors.OptionError>
  /** Closes before the scope does. It never waits: output is delivered in the background. Twice is fine. */
  readonly close: Effect.Effect<void>
  /** Closes with a reset, and drops output that has not left. */
  readonly abort: Effect.Effect<void>
  /** Closes only this process's descriptor, for a socket that another process has too: no shutdown and no unlink. */
  readonly release: Effect.Effect<void>
}

/** Options of `make`. */
export interface MakeOptions {
  readonly family: Address.Family
  /** `stream` by default. */
  readonly type?: Type | undefined
  /** A name or an `IPPROTO_*` number. By default, the usual one for the family and type. */
  readonly protocol?: "tcp" | "udp" | "sctp" | number | undefined
  /** How long an operation may wait. None by default. */
  readonly timeout?: Duration.Input | undefined
}

/** Opens a socket, which closes with the scope. */
export const make = (options: MakeOptions): Effect.Effect<Socket, Errors.OpenError, Network | Scope.Scope> =>
  Effect.gen(function*() {
    const timeout = yield* Effect.fromResult(millis("open", "timeout", options.timeout))
    const core = yield* openNew(own, options.family, options.type, options.protocol)
    core.waits.setTimeout(timeout)
    return SocketImpl.of(core)
  })

/**
 * Takes over a descriptor, makes it non-blocking and close-on-exec, and closes it with the scope. One that is no socket
 * gives `InvalidArgument`, and stays the caller's.
 */
export const fromFd = (fd: number): Effect.Effect<Socket, Errors.OpenError, Network | Scope.Scope> =>
  Effect.gen(function*() {
    yield* Effect.fromResult(integer("adopt", "the descriptor", fd, 0))
    const [core] = yield* open("adopt", `descriptor ${fd}`, (driver) => {
      const handle = driver.adopt?.(fd) ?? "ENOTSUP"
      return isErrno(handle) ? handle : [handle]
    })
    return SocketImpl.of(core)
  })

/** Two Unix sockets that are connected to each other, of type `stream` by default. */
export const pair = (
  type: Type = "stream"
): Effect.Effect<readonly [Socket, Socket], Errors.OpenError, Network | Scope.Scope> =>
  Effect.gen(function*() {
    yield* Effect.fromResult(checkType(type))
    const [one, other] = yield* open("open", `${type} socket pair`, (driver) => driver.pair?.(type) ?? "ENOTSUP")
    return [SocketImpl.of(one), SocketImpl.of(other)]
  })
