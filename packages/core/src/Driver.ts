/**
 * The seam under every socket: a small non-blocking BSD interface on resolved addresses. Only the author of a driver
 * needs this module.
 *
 * A call is a synchronous try that gives its result or an `Errno`, and never throws. Waiting, time-outs, interruption,
 * lingering and typed errors are written once, above it. An optional member that a driver leaves out fails with
 * `Unsupported`. Nothing calls a handle after its `close`.
 *
 * Flags, raw options and control messages use the numbers and layouts of 64-bit little-endian Linux on every driver.
 */
import type * as Effect from "#effect/Effect"
import type * as Fibers from "#effect/fibers"
import type { Address, Family, Inet } from "./Address.js"
import { fillFrom, noBytes } from "./internal/input/bytes.js"
import { asVectors, lengthOf as sizeOf, scatter } from "./internal/input/vectors.js"

/**
 * A failure by its POSIX name, such as `ECONNRESET`. These have a meaning of their own:
 *
 * - `EAGAIN`: it would block, and the watcher will be told when to try again.
 * - `ERETRY`: it would block, and nothing will say when. The caller polls, with a back-off.
 * - `ENOTSUP`: the driver cannot do this.
 * - `ETLS`: a TLS record or alert ended the stream.
 */
export type Errno = `E${string}`

/** How a socket carries data. */
export type SocketType = "stream" | "datagram" | "seqpacket"

/** The bit for "a receive or an accept will not block". The four bits are those of `poll`. */
export const Readable: number = 0x1
/** The bit for "a send will not block, or a connect has ended". */
export const Writable: number = 0x4
/** The bit for "an error is pending". It is reported whether or not it was asked for. */
export const Failed: number = 0x8
/** The bit for "both directions have ended". It is reported whether or not it was asked for. */
export const HungUp: number = 0x10

/** Is told that a try may now succeed. A false alarm is harmless. */
export interface Watcher {
  ready(events: number): void
}

/**
 * How a socket ends. `close` is `close(2)`, and removes a socket file that is still this socket's. `reset` aborts a
 * connection. `release` drops the descriptor and touches nothing that another process may share.
 */
export type Ending = "close" | "reset" | "release"

/** What `Transport.forward` did with the bytes that it took. `errno` is a failure of the target's. */
export interface Forwarded {
  readonly sent: number
  readonly spilt: number
  readonly errno?: Errno | undefined
}

/** A byte stream. A socket is one, and so is TLS on top of another. */
export interface Transport {
  /** The next bytes, in a buffer that becomes the caller's and holds no other socket's data. Empty at end of input. */
  read(): Uint8Array | Errno
  /** Fills the start of a non-empty `buffer`, and gives the count: 0 at end of input. */
  receive(buffer: Uint8Array): number | Errno
  /** Takes as many bytes as it can, and gives the count. It keeps no reference to them. */
  send(bytes: Uint8Array): number | Errno
  /** `send` for several chunks, at most 1024, gathered. */
  sendAll(chunks: ReadonlyArray<Uint8Array>): number | Errno
  /**
   * Moves input straight to `target`'s output, if this driver has a way that beats `receive` and `send`. What `target`
   * does not take goes to the start of `spill`, whose length is the most to move. `undefined` says that it took nothing.
   */
  forward?(target: Transport, spill: Uint8Array): Forwarded | undefined
  /** For a transport with a buffer of its own: `EAGAIN`, then `Writable`, until all that it took has been passed on. */
  flush?(): Errno | undefined
  /** Ends one direction. Output ends after what was already sent. */
  shutdown(side: "read" | "write"): Errno | undefined
  /** The bits that hold now. */
  poll(): number
  /** How many bytes a receive would give now. */
  available(): number | Errno
  /**
   * Asked before each try of an operation that can wait. True skips the try, and promises the watcher a call: the
   * driver knows that it would block, or wants this socket to let others have a turn.
   */
  shouldWait(events: number): boolean
  /**
   * Says which bits are being waited for, in place of the last call; 0 for none. The watcher is called whenever one of
   * them may have become true since a try, `poll` or `shouldWait` said no, but never from inside this call. While any
   * bit is waited for, the process stays alive. With `HungUp` among them, somebody waits for a hang-up and does not read.
   */
  watch(events: number, watcher: Watcher): void
  close(ending: Ending): void
  /** The error behind the last `Errno`, if there is more to say. */
  readonly cause?: unknown
}

/**
 * Options by name. Booleans are 0 and 1, keep-alive timers are in seconds, `userTimeout` is in milliseconds, and buffer
 * sizes read back as they were set, not doubled.
 */
export type OptionName =
  | "broadcast"
  | "ipv6Only"
  | "keepAlive"
  | "keepAliveCount"
  | "keepAliveIdle"
  | "keepAliveInterval"
  | "multicastLoopback"
  | "multicastTtl"
  | "noDelay"
  | "receiveBufferSize"
  | "receiveCredentials"
  | "receivePacketInfo"
  | "receiveTimestamp"
  | "receiveTos"
  | "receiveTtl"
  | "reuseAddress"
  | "reusePort"
  | "sendBufferSize"
  | "tos"
  | "ttl"
  | "userTimeout"

/** The flag that asks for urgent data. */
export const MSG_OOB: number = 0x1
/** The flag that asks a receive to consume nothing. */
export const MSG_PEEK: number = 0x2
/** The flag of a received message whose control part was cut. */
export const MSG_CTRUNC: number = 0x8
/** The flag of a received message whose payload was cut. */
export const MSG_TRUNC: number = 0x20

/** A control message as the kernel has it. */
export interface RawControl {
  readonly level: number
  readonly type: number
  readonly data: Uint8Array
}

/** A message to send. The driver keeps no reference to it. */
export interface Outgoing {
  readonly payload: Uint8Array | ReadonlyArray<Uint8Array>
  readonly address: Address | undefined
  readonly control: ReadonlyArray<RawControl>
}

/** What to receive. */
export interface ReceiveRequest {
  /** The most messages to give, from 1 to 1024. */
  readonly count: number
  /** Where the driver supplies the memory: the most bytes to keep of each. */
  readonly maxSize: number
  /** The caller's own memory: for each of the `count` messages, the vectors to scatter it into. */
  readonly buffers: ReadonlyArray<ReadonlyArray<Uint8Array>> | undefined
  /** Bytes of room for each message's control data. Descriptors that do not fit are closed. */
  readonly controlSize: number
  /** `MSG_*` bits. */
  readonly flags: number
}

/** A received message. The descriptors in its control part become the caller's. */
export interface Incoming {
  /** The bytes, in a buffer that holds no other socket's data. Empty if they went to the caller's `buffers`. */
  readonly payload: Uint8Array
  /** How many bytes were stored. */
  readonly size: number
  readonly address: Address | undefined
  readonly control: ReadonlyArray<RawControl>
  /** `MSG_*` bits, such as `MSG_TRUNC` and `MSG_CTRUNC`. */
  readonly flags: number
}

/** How many bytes a payload has. */
export const lengthOf: (payload: Outgoing["payload"]) => number = sizeOf

/** Copies as much of a payload as fits into `target`, and gives the count. */
export const gather = (payload: Outgoing["payload"], target: Uint8Array): number => fillFrom(asVectors(payload), target)

const noControl: ReadonlyArray<RawControl> = []

/**
 * `bytes` as the message at `index` of a request's answer, with no control part. They are copied into the caller's
 * buffers if there are any, and otherwise given away. What does not fit is cut, and the message says so.
 */
export const toIncoming = (
  request: ReceiveRequest,
  index: number,
  bytes: Uint8Array,
  address: Address | undefined
): Incoming => {
  const vectors = request.buffers?.[index]
  const size = vectors === undefined ? Math.min(bytes.length, request.maxSize) : scatter(bytes, vectors)
  const cut = size < bytes.length
  const payload = vectors !== undefined ? noBytes : cut ? bytes.slice(0, size) : bytes
  return { payload, size, address, control: noControl, flags: cut ? MSG_TRUNC : 0 }
}

/** A multicast group, and where to hear it. Ports are ignored. */
export interface Membership {
  readonly group: Inet
  /** Only this sender. */
  readonly source: Inet | undefined
  /** An interface's name; else the system chooses. */
  readonly interface: string | undefined
}

/** The process at the other end of a Unix socket. */
export interface Credentials {
  readonly pid: number
  readonly uid: number
  readonly gid: number
}

/**
 * One socket. It is close-on-exec, and has `noDelay` if it is TCP. An IPv6 socket takes IPv4 addresses, and reports
 * mapped ones as IPv4.
 */
export interface Handle extends Transport {
  readonly family: Family
  readonly type: SocketType
  /** The `IPPROTO_*` number, or 0. */
  readonly protocol: number
  readonly fd?: number | undefined
  /** Set by the driver once the descriptor has been sent in a control message. Its `close` is then a `release`. */
  readonly shared?: boolean
  localAddress(): Address | Errno
  /** `ENOTCONN` if there is no peer. */
  remoteAddress(): Address | Errno
  /** `mode` is that of a socket file, which nobody else may reach before it holds. */
  bind?(address: Address, mode: number | undefined): Effect.Effect<void, Errno>
  /** With no `backlog`, the system's maximum. A driver that binds late reports a failed bind here. */
  listen?(backlog: number | undefined): Effect.Effect<void, Errno>
  isListening?(): boolean
  accept?(): Handle | Errno
  /** `EINPROGRESS` if it goes on in the background: `Writable` then says when to call `finishConnect`. */
  connect?(address: Address): Errno | undefined
  /** The outcome of `connect`, or `EAGAIN`. */
  finishConnect?(): Errno | undefined
  /** Sends one message, and gives the count of bytes, which on a stream may be short. */
  sendMessage?(message: Outgoing, flags: number): number | Errno
  /** Sends from the start of 1 to 1024 datagrams, and gives how many went. It fails only if the first does. */
  sendMessages?(messages: ReadonlyArray<Outgoing>, flags: number): number | Errno
  /** One message or more, or none at the end of a stream's or a seqpacket socket's input. */
  receiveMessages?(request: ReceiveRequest): ReadonlyArray<Incoming> | Errno
  /** How many datagrams were dropped because the receive queue was full. */
  dropped?(): number | Errno
  getOption?(name: OptionName): number | Errno
  setOption?(name: OptionName, value: number): Errno | undefined
  getRawOption?(level: number, name: number, size: number): Uint8Array | Errno
  setRawOption?(level: number, name: number, value: Uint8Array): Errno | undefined
  setMembership?(membership: Membership, joined: boolean): Errno | undefined
  /** Chooses, by name, the interface through which multicast leaves. */
  setMulticastInterface?(name: string): Errno | undefined
  peerCredentials?(): Credentials | Errno
  /**
   * For a driver that takes in input only once it is asked to. It is run before a look that will not wait, and ends when
   * what had already arrived can be seen. Give nothing if it can be now.
   */
  catchUp?(): Effect.Effect<void> | undefined
  /** A second descriptor of this socket, close-on-exec, which becomes the caller's. */
  duplicate?(): number | Errno
  /** How many bytes that were sent on a TCP socket its peer has not acknowledged. */
  unacknowledged?(): number | Errno
  /** While this is false, watching for input alone does not keep the process alive. */
  holdProcess?(held: boolean): void
  /** For a driver that explains deadlocks: a fiber starts to wait. The result is called when it stops. */
  noteWait?(fiber: Fibers.FiberId, operation: string): () => void
  /** For a driver that looks for leaks: the program has closed this socket, which now only lingers. */
  noteLinger?(): void
}

/** Something that not every driver can do. */
export type Capability =
  /** Clients that are not accepted wait in the system's backlog. */
  | "kernelBacklog"
  /** `accept` reports that the process is out of descriptors. */
  | "descriptorLimit"
  /** Bytes that were waiting can be read after a write has failed. */
  | "readAfterFailedWrite"
  /** `bind` takes effect, or fails, at once rather than at `listen` or `connect`. */
  | "immediateBind"
  /** `Socket.pair`. */
  | "pair"
  /** `Socket.fromFd`. */
  | "fromFd"
  /** Every typed option, to get and to set. */
  | "allOptions"
  /** Options by level and number. */
  | "rawOptions"
  /** Several listeners on one port. */
  | "reusePort"
  /** Receiving without consuming. */
  | "peek"
  /** Unix addresses in the abstract namespace, unpadded. */
  | "abstractUnix"
  /** Unix datagram sockets. */
  | "unixDatagram"
  /** Unix seqpacket sockets. */
  | "seqpacket"
  /** Packet info, TTL, TOS and timestamps on datagrams. */
  | "controlMessages"
  /** Descriptors in control messages. */
  | "descriptorPassing"
  /** The peer's credentials, and credentials in control messages. */
  | "credentials"
  /** Joining groups, any-source and source-specific. */
  | "multicast"

/** A source of sockets. `Network.make` turns one into the `Network` service. */
export interface Driver {
  readonly name: string
  /** Why this driver is in use, in words. */
  readonly reason: string
  /** What the driver runs on, if that limits it. The message of an `Unsupported` then names it. */
  readonly runtime?: string | undefined
  readonly capabilities: ReadonlySet<Capability>
  open(family: Family, type: SocketType, protocol: number): Handle | Errno
  /** Two connected Unix sockets. */
  pair?(type: SocketType): readonly [Handle, Handle] | Errno
  /** Takes over a descriptor. On failure it stays the caller's. */
  adopt?(fd: number): Handle | Errno
  /** Closes a descriptor that came in a control message. */
  closeDescriptor?(fd: number): void
  /** Removes the file at a path if it is a socket, else `ENOTSOCK`. */
  removeSocketFile?(path: string): Errno | undefined
}
