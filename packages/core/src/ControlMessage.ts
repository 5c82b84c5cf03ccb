/**
 * Control messages: what travels beside a payload, such as descriptors, credentials and packet info.
 *
 * Every one arrives raw, and `find` reads it with a kind, so a kind of your own needs no registering. Making one never
 * fails: a value that cannot be encoded gives `InvalidArgument` when it is sent.
 *
 * If a received control part is sent again, its descriptors are passed on, its packet info chooses the reply's source,
 * and the rest, which only described its arrival, is left out.
 */
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Scope from "#effect/Scope"
import * as Connection from "./Connection.js"
import type * as Driver from "./Driver.js"
import { invalid, quote } from "./internal/input/arguments.js"
import { concat } from "./internal/input/bytes.js"
import * as codecs from "./internal/message/codecs.js"
import { descriptorsOf, type Numbered, ReceivedDescriptor, Rights, Unsendable } from "./internal/message/control.js"
import { receiveMessage } from "./internal/message/receiving.js"
import type { DescriptorTypeId } from "./internal/types/brands.js"
import type { ControlMessage, PacketInfo } from "./internal/types/control.js"
import { coreOf } from "./internal/views/connection.js"
import { coreOfSocket, SocketImpl } from "./internal/views/socket.js"
import { Network } from "./Network.js"
import * as Socket from "./Socket.js"
import * as Errors from "./SocketError.js"

export * from "./internal/types/control.js"

/** Reads one kind of control message. */
export interface Decoder<out A> {
  /** None for a message of another kind, or with malformed data. It never throws. */
  readonly decode: (message: ControlMessage) => Option.Option<A>
}

/** A kind of control message. Call it to make one, and give it to `find` to read one. */
export interface Kind<in out A> extends Decoder<A> {
  (value: A): ControlMessage
}

/** What defines a kind. Either function may throw for what it cannot handle. */
export interface KindOptions<A> {
  readonly level: number
  readonly type: number
  readonly encode: (value: A) => Uint8Array
  /** `data` may be of any length, since control data can be cut short. */
  readonly decode: (data: Uint8Array) => A
}

const decoderOf = <A>(decode: (message: ControlMessage) => A | undefined): Decoder<A> => {
  const guarded = Option.liftThrowable(decode)
  return { decode: (message) => Option.filter(guarded(message), (value) => value !== undefined) }
}

const kindOf = <A>({ decode, encode }: codecs.Codec<A>): Kind<A> =>
  Object.assign((value: A): ControlMessage => {
    try {
      return encode(value)
    } catch (error) {
      return new Unsendable(error instanceof Error ? error.message : quote(error))
    }
  }, decoderOf(decode))

/** Defines a kind of your own. */
export const kind = <A>({ decode, encode, level, type }: KindOptions<A>): Kind<A> =>
  kindOf({
    encode: (value) => ({ level, type, data: encode(value) }),
    decode: (message) => codecs.is(message, [level, type]) ? decode(message.data) : undefined
  })

/** The value of a message's first control message of a kind. */
export const find = <A>(
  message: { readonly control: ReadonlyArray<ControlMessage> },
  kind: Decoder<A>
): Option.Option<A> => Option.firstSomeOf(message.control.map((item) => kind.decode(item)))

/** A process, as the kernel vouches for it. */
export type Credentials = Driver.Credentials

/**
 * Who sent a message on a Unix socket. With the `receiveCredentials` option it arrives whether or not the sender attached
 * it. Sending another's takes privilege, or gives `PermissionDenied`.
 */
export const credentials: Kind<Credentials> = kindOf(codecs.credentials)

/** A datagram's destination, with the `receivePacketInfo` option. On a send, its source. */
export const packetInfo: Kind<PacketInfo> = kindOf(codecs.packetInfo)

/** A datagram's remaining hops, with the `receiveTtl` option. On a send, its limit, from 1 to 255. IPv4 and IPv6. */
export const ttl: Kind<number> = kindOf(codecs.ttl)

/** A datagram's type of service or traffic class, with the `receiveTos` option, or to send. IPv4 and IPv6. */
export const tos: Kind<number> = kindOf(codecs.tos)

/** When the kernel got a datagram, in nanoseconds since 1970, with the `receiveTimestamp` option. */
export const timestamp: Decoder<bigint> = decoderOf(codecs.decodeTimestamp)

/** A received descriptor. It closes with the scope that received it, unless it is taken first. */
export interface Descriptor {
  readonly [DescriptorTypeId]: typeof DescriptorTypeId
  /** Its number, to use while the scope lasts. Do not close it. */
  readonly fd: Effect.Effect<number, Errors.Closed>
  /** Its number, which is now the caller's to close. This works once. */
  readonly take: Effect.Effect<number, Errors.Closed>
  /** Closes it before the scope does. After a `close` or a `take`, it does nothing. */
  readonly close: Effect.Effect<void>
}

const numbered = (source: number | Descriptor | Socket.Socket): Numbered | undefined => {
  if (source instanceof ReceivedDescriptor) return source
  if (source instanceof SocketImpl) {
    return {
      get number() {
        return source.core.closed ? -1 : source.core.handle.fd ?? -1
      }
    }
  }
  return typeof source === "number" && source === (source & 0x7fffffff) ? { number: source } : undefined
}

/**
 * Passes up to 253 descriptors over a Unix socket. The receiver gets copies, and these stay open. A socket that has been
 * sent is only let go when it closes: no shutdown, and no unlink. A closed one gives `InvalidArgument` at the send.
 */
export const rights = (fds: Iterable<number | Descriptor | Socket.Socket>): ControlMessage => {
  const sources: Array<Numbered> = []
  for (const fd of fds) {
    const source = numbered(fd)
    if (source === undefined) return new Unsendable(`${quote(fd)} is not a descriptor`)
    sources.push(source)
  }
  return new Rights(sources)
}

/** The descriptors that came with a message, in order. */
export const descriptors = (
  message: { readonly control: ReadonlyArray<ControlMessage> }
): ReadonlyArray<Descriptor> => descriptorsOf(message.control)

/**
 * Takes a descriptor as a `Socket` in the caller's scope. One that is no socket gives `InvalidArgument`, and keeps its
 * owner.
 */
export const takeSocket = (
  descriptor: Descriptor
): Effect.Effect<Socket.Socket, Errors.OpenError | Errors.Closed, Network | Scope.Scope> =>
  Effect.acquireUseRelease(
    descriptor.take,
    (fd) => Socket.fromFd(fd),
    (fd, exit) =>
      Effect.sync(() => {
        if (exit._tag === "Failure") (descriptor as ReceivedDescriptor).number = fd
      })
  ).pipe(Effect.uninterruptible)

/** The most bytes that were read ahead which can go with a connection. */
const maxReadAhead = 128 * 1024

/**
 * Hands a connection to the process at the other end of a Unix socket, and closes it here without the peer noticing.
 * Bytes that were read ahead or put back go with it, 128 KiB at most. It must have no TLS, and no read or write under way.
 * After a failure it is still usable here.
 *
 * On the wire this is one zero byte with the descriptor. Bytes that were read ahead wait in a second descriptor, a
 * seqpacket socket, so that the handover stays one message.
 */
export const sendConnection = (
  channel: Socket.Socket,
  connection: Connection.Connection
): Effect.Effect<void, Errors.SendError | Errors.OpenError> =>
  Effect.gen(function*() {
    const operation = "send a connection"
    const core = coreOf(connection)
    if (core.closed) return yield* core.failClosed(operation)
    if (core.transport !== core.handle) {
      yield* Effect.fromResult(invalid(operation, "its TLS session cannot leave this process"))
    }
    if (core.output.torn || core.output.busy) {
      yield* Effect.fromResult(invalid(operation, "a write on it is unfinished"))
    }
    const readAhead = concat(core.input.unread)
    if (readAhead.length > maxReadAhead) {
      yield* Effect.fromResult(
        invalid(operation, `${readAhead.length} bytes were read ahead, and ${maxReadAhead} can go with it`)
      )
    }
    const sockets = [connection.socket]
    if (readAhead.length > 0 && core.registry !== undefined) {
      const [filled, parcel] = yield* Effect.provideService(Socket.pair("seqpacket"), Network, core.registry)
      yield* filled.send(readAhead)
      sockets.push(parcel)
    }
    yield* channel.sendMessage({ payload: [], control: [rights(sockets)] })
    yield* connection.socket.release
  }).pipe(Effect.scoped)

/**
 * Receives a connection from `sendConnection`, or from any program that sends one byte with its descriptor. It closes
 * with the scope. A message with no descriptor gives `ProtocolViolation`, and the end of the channel `UnexpectedEnd`.
 * An interruption while it waits leaves the connection for the next call.
 */
export const receiveConnection = (channel: Socket.Socket): Effect.Effect<
  Connection.Connection,
  Errors.ReceiveError | Errors.OpenError | Errors.ProtocolViolation | Errors.UnexpectedEnd,
  Network | Scope.Scope
> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.scopedWith((passing) =>
      Effect.gen(function*() {
        const inPassing = Effect.provideService(Scope.Scope, passing)
        const message = yield* inPassing(
          receiveMessage(coreOfSocket(channel), { into: [], maxDescriptors: 2 }, restore)
        )
        const [descriptor, parcel] = descriptors(message)
        if (descriptor === undefined || message.controlTruncated) {
          const detail = message.controlTruncated
            ? "too many descriptors came, or this process has no room for them"
            : "no descriptor came"
          return yield* new Errors.ProtocolViolation(coreOfSocket(channel).details("receive a connection", { detail }))
        }
        const readAhead = new Uint8Array(parcel === undefined ? 0 : maxReadAhead)
        const size = parcel === undefined
          ? 0
          : yield* Effect.flatMap(
            inPassing(takeSocket(parcel)),
            (socket) =>
              Effect.catchTag(socket.tryReceive(readAhead), "WouldBlock", () => restore(socket.receive(readAhead)))
          )
        const socket = yield* takeSocket(descriptor)
        const connection = yield* Effect.onError(Connection.fromSocket(socket), () => socket.release)
        yield* connection.unread(readAhead.subarray(0, size))
        return connection
      })
    )
  )
