/**
 * Whole messages, one at a time or in batches: UDP, Unix datagram and Unix seqpacket sockets, or a carrier of your own.
 *
 * Nothing is received until somebody asks, and a receive that is interrupted or times out while it waits loses no
 * message. A race can still discard one that had finished.
 */
import * as Arr from "#effect/Array"
import type * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import type * as Scope from "#effect/Scope"
import type * as Sink from "#effect/Sink"
import type * as Stream from "#effect/Stream"
import { sinkOf, streamOfBatches } from "#effect/streams"
import * as Address from "./Address.js"
import type * as Condition from "./Condition.js"
import { invalid } from "./internal/input/arguments.js"
import { oneOf } from "./internal/input/choice.js"
import { localInput } from "./internal/listen/address.js"
import { only, receiveMessages } from "./internal/message/receiving.js"
import { sendMessages, sendOne } from "./internal/message/sending.js"
import type { ReceiveOptions, SendOptions, Sent } from "./internal/types/datagram.js"
import { coreOfSocket } from "./internal/views/socket.js"
import type { AddressInput } from "./Listener.js"
import type * as Message from "./Message.js"
import type { Network } from "./Network.js"
import * as Socket from "./Socket.js"
import type * as Errors from "./SocketError.js"
import { TimedOut } from "./SocketError.js"

export * from "./internal/types/datagram.js"

/** What it takes to be a `Datagram`. `make` derives the rest. */
export interface Primitives extends Condition.Source {
  readonly localAddress: Address.Address
  /** The peer, if it is connected. */
  readonly remoteAddress: Address.Address | undefined
  /**
   * Sends messages in order, in as few system calls as possible, until all have gone or one cannot. It fails only if the
   * first cannot. An interruption hides how many went, so bound the wait with `timeout`.
   */
  readonly sendMessages: (
    messages: Iterable<Message.Outgoing>,
    options?: SendOptions
  ) => Effect.Effect<Sent, Errors.SendError | Errors.WouldBlock>
  /**
   * Waits for `min` messages, and gives up to `max`. It gives fewer at the deadline, before an error, which the next call
   * reports, and at end of input, after which it gives none. With no message at the deadline it fails with `TimedOut`, or
   * with `WouldBlock` if `timeout` is 0. After an interruption, those that had come are there for the next call.
   */
  readonly receiveMessages: (
    options?: ReceiveOptions
  ) => Effect.Effect<ReadonlyArray<Message.Message>, Errors.ReceiveError | Errors.WouldBlock>
  /** Closes before the scope does, and wakes every wait with `Closed`. Twice is fine. */
  readonly close: Effect.Effect<void>
}

/** Something that carries whole messages. */
export interface Datagram extends Primitives {
  /** Sends one message, to the peer by default. It goes whole or not at all. */
  readonly send: (payload: Socket.Payload, address?: Address.Input) => Effect.Effect<void, Errors.SendError>
  /** The next message, which may be empty. Once a seqpacket peer has closed, it gives `UnexpectedEnd`. */
  readonly receive: Effect.Effect<Message.Message, Errors.ReceiveError | Errors.UnexpectedEnd>
  /** One `receive` for each pull, so stopping loses nothing. It ends with the input. `batches` is faster. */
  readonly messages: Stream.Stream<Message.Message, Errors.ReceiveError>
  /** Sends each chunk of its input as a batch, and fails at the first message that cannot go. */
  readonly sink: Sink.Sink<void, Message.Outgoing, never, Errors.SendError>
}

/** A `Datagram` on a socket. */
export interface SocketDatagram extends Datagram {
  /** The socket underneath, for options, multicast and the time-out. */
  readonly socket: Socket.Socket
  /** As on the socket, so it takes `"hangup"` too. */
  conditionCheck: Socket.Socket["conditionCheck"]
  /** As on the socket, so it takes `"hangup"` too. */
  conditionWait: Socket.Socket["conditionWait"]
  /** As on the socket, so it takes `"hangup"` and `useTimeout` too. */
  conditions: Socket.Socket["conditions"]
}

// Only a `timeout` of 0 asks for `WouldBlock`, and the derived operations have none.
const asTimedOut = <E extends Errors.SocketError>(error: E | Errors.WouldBlock): E | TimedOut =>
  error._tag === "WouldBlock" ? new TimedOut({ operation: error.operation, cause: error }) : error

/**
 * The messages, with one `receiveMessages` for each chunk. A consumer that stops in the middle of a chunk drops the rest
 * of it. It ends with the input, and fails with `TimedOut` if a `timeout` passes with no message.
 */
export const batches = (
  datagram: Primitives,
  options?: Omit<ReceiveOptions, "into" | "peek">
): Stream.Stream<Message.Message, Errors.ReceiveError> =>
  streamOfBatches(
    Effect.mapBoth(Effect.suspend(() => datagram.receiveMessages(options)), {
      onFailure: asTimedOut<Errors.ReceiveError>,
      onSuccess: (messages) => Arr.isReadonlyArrayNonEmpty(messages) ? Option.some(messages) : Option.none()
    })
  )

/** A `Datagram` of your own. To wrap one, spread it and replace a primitive: `make({ ...inner, sendMessages })`. */
export const make = (primitives: Primitives): Datagram => {
  const { localAddress, remoteAddress } = primitives
  const sendAll = (messages: Iterable<Message.Outgoing>): Effect.Effect<void, Errors.SendError> =>
    primitives.sendMessages(messages).pipe(
      Effect.flatMap(({ error }) => Option.isNone(error) ? Effect.void : Effect.fail(error.value)),
      Effect.mapError(asTimedOut<Errors.SendError>)
    )
  return {
    localAddress,
    remoteAddress,
    sendMessages: (messages, options) => primitives.sendMessages(messages, options),
    receiveMessages: (options) => primitives.receiveMessages(options),
    conditionCheck: (interest) => primitives.conditionCheck(interest),
    conditionWait: (interest, options) => primitives.conditionWait(interest, options),
    conditions: (interest) => primitives.conditions(interest),
    close: primitives.close,
    send: (payload, address) => sendAll([{ payload, address }]),
    receive: Effect.matchEffect(Effect.suspend(() => primitives.receiveMessages(one)), {
      onFailure: (error) => Effect.fail(asTimedOut<Errors.ReceiveError>(error)),
      onSuccess: (messages) => only(messages, () => ({ operation: "receive", localAddress, remoteAddress }))
    }),
    messages: batches(primitives, one),
    sink: sinkOf<Message.Outgoing, Errors.SendError>(sendAll)
  }
}

const one: ReceiveOptions = { max: 1 }

/**
 * The `Datagram` on a datagram socket, or on a connected seqpacket one. Bind and connect first: its addresses are those
 * of this moment. They share one life: closing either closes both.
 */
export const fromSocket = (
  socket: Socket.Socket
): Effect.Effect<SocketDatagram, Errors.Closed | Errors.InvalidArgument> =>
  Effect.suspend((): Effect.Effect<SocketDatagram, Errors.Closed | Errors.InvalidArgument> => {
    const core = coreOfSocket(socket)
    const operation = "make a datagram"
    if (core.closed) return core.failClosed(operation)
    if (socket.type === "stream") {
      return Effect.fromResult(invalid(operation, "it needs a datagram or seqpacket socket, not a stream one"))
    }
    const source = {
      conditionCheck: socket.conditionCheck.bind(socket),
      conditionWait: socket.conditionWait.bind(socket),
      conditions: socket.conditions.bind(socket)
    }
    const datagram = make({
      localAddress: core.localAddress ?? Address.unnamed,
      remoteAddress: core.remoteAddress,
      sendMessages: (messages, options) => sendMessages(core, messages, options),
      receiveMessages: (options) => receiveMessages(core, options),
      ...source,
      close: socket.close
    })
    const send: Datagram["send"] = (payload, address) => Effect.asVoid(sendOne(core, { payload, address }))
    return Effect.succeed({ ...datagram, ...source, send, socket })
  })

/** Options of `bind`. */
export interface BindOptions extends Socket.BindOptions {
  /** Options to set before binding, such as `broadcast`, `reusePort` or `receivePacketInfo`. */
  readonly socketOptions?: Socket.Options | undefined
  /** How long a send or a receive may wait. None by default. */
  readonly timeout?: Duration.Input | undefined
}

/** Options of `connect`. Those of `bind` apply to `localAddress`. */
export interface ConnectOptions extends BindOptions {
  /** `datagram` by default. */
  readonly type?: "datagram" | "seqpacket" | undefined
  /** An address to bind first. A Unix datagram socket needs one to get replies: `unix:` picks a free abstract name. */
  readonly localAddress?: Address.Input | undefined
}

/** Opens a socket and sets it up. If that fails, the socket does not wait for the scope. */
const open = <E>(
  family: Address.Family,
  { socketOptions = {}, timeout, type = "datagram" }: ConnectOptions,
  setUp: (socket: Socket.Socket) => Effect.Effect<void, E>
): Effect.Effect<SocketDatagram, E | Errors.BindError, Network | Scope.Scope> =>
  Effect.flatMap(Socket.make({ family, type, timeout }), (socket) =>
    socket.setOptions(socketOptions).pipe(
      Effect.catchTag("NotConnected", (error) => Effect.fromResult(invalid(error.operation, error.message))),
      Effect.andThen(setUp(socket)),
      Effect.andThen(fromSocket(socket)),
      Effect.onError(() => socket.close)
    ))

/**
 * A UDP or Unix datagram socket at an address, which closes with the scope. Port 0 picks a free one. `5000` or `:5000` hears
 * IPv4 and IPv6, or IPv4 alone on a host that has no IPv6.
 */
export const bind = (
  input: AddressInput,
  options: BindOptions = {}
): Effect.Effect<SocketDatagram, Errors.BindError, Network | Scope.Scope> =>
  Effect.flatMap(Effect.fromResult(Result.flatMap(localInput(input), Address.parse)), (address) =>
    Effect.catchIf(
      open(address.family, options, (socket) => socket.bind(address, options)),
      (error) => error.errno === "EAFNOSUPPORT" && address.host === "::" && options.socketOptions?.ipv6Only !== true,
      () => bind(`0.0.0.0:${address.port}`, options)
    ))

/**
 * A socket that exchanges messages with one peer, and closes with the scope. On UDP no packet is sent, so a port that
 * nobody has shows later: a send or a receive fails with `ConnectionRefused`, and the socket stays usable. For a
 * host name, see `Endpoint.resolve`.
 */
export const connect = (
  input: Address.Input,
  options: ConnectOptions = {}
): Effect.Effect<SocketDatagram, Errors.ConnectError, Network | Scope.Scope> =>
  Effect.flatMap(Effect.fromResult(Address.parse(input)), (address) =>
    Effect.andThen(
      Effect.fromResult(oneOf("connect", "type", options.type ?? "datagram", ["datagram", "seqpacket"])),
      open(address.family, options, (socket) =>
        Effect.andThen(
          options.localAddress === undefined ? Effect.void : socket.bind(options.localAddress, options),
          socket.connect(address)
        ))
    ))
