/**
 * A connected byte stream: TCP, a Unix stream socket, or TLS over either.
 *
 * Nothing is read until somebody asks, and a write waits while the peer is behind. The end of input ends only the read
 * side; a reset is an error.
 */
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import type * as Scope from "#effect/Scope"
import type * as Sink from "#effect/Sink"
import type * as Stream from "#effect/Stream"
import type { Address } from "./Address.js"
import type { Handle } from "./Driver.js"
import { invalid } from "./internal/input/arguments.js"
import { registryOf } from "./internal/network/registry.js"
import { Core } from "./internal/socket/core.js"
import * as Lending from "./internal/socket/lending.js"
import { own } from "./internal/socket/opening.js"
import { pipeCores } from "./internal/socket/piping.js"
import { relayCores } from "./internal/socket/relaying.js"
import type { ConnectionTypeId as TypeId } from "./internal/types/brands.js"
import { ConnectionImpl, coreOf } from "./internal/views/connection.js"
import { coreOfSocket } from "./internal/views/socket.js"
import { Network } from "./Network.js"
import type { Socket } from "./Socket.js"
import type { InvalidArgument, ReadError, UnexpectedEnd, WaitError, WriteError } from "./SocketError.js"
import { type Closed, NotConnected } from "./SocketError.js"

/** A connection. Only this library makes them. */
export interface Connection {
  readonly [TypeId]: typeof TypeId
  readonly localAddress: Address
  readonly remoteAddress: Address
  /** The socket underneath, for options, the time-out and `abort`. */
  readonly socket: Socket

  /**
   * The next bytes, which are the caller's to keep, or none at end of input. An interruption while it waits loses no
   * byte. For a race or an `Effect.timeout`, see `readable`.
   */
  readonly read: Effect.Effect<Option.Option<Uint8Array>, ReadError>
  /** Reads into the caller's buffer, and gives the count: 0 at end of input, or for an empty buffer. */
  readInto(buffer: Uint8Array): Effect.Effect<number, ReadError>
  /**
   * Exactly `count` bytes. After a failure or an interruption, those that came can still be read. Memory grows only as
   * they arrive, but bound a count that a peer chose.
   */
  readExactly(count: number): Effect.Effect<Uint8Array, ReadError | UnexpectedEnd | InvalidArgument>
  /** Puts a copy of `bytes` back, to be read before anything else. */
  unread(bytes: Uint8Array): Effect.Effect<void>
  /** Waits until `read` would not. Race this rather than `read`: a race can discard a read that had finished. */
  readonly readable: Effect.Effect<void, WaitError>

  /**
   * Writes all of the bytes, or text as UTF-8. Concurrent writes never interleave. If one is interrupted or times out
   * once any of it has gone, later ones fail with `WriteInterrupted`. Leave the bytes unchanged until it ends.
   */
  write(data: Uint8Array | string): Effect.Effect<void, WriteError>
  /** `write` for several chunks, gathered into as few system calls as possible. */
  writeAll(chunks: Iterable<Uint8Array | string>): Effect.Effect<void, WriteError>
  /** Ends the output, after the writes that are under way. Reading goes on. Twice is fine. */
  readonly endWrite: Effect.Effect<void, WriteError>
  /** Closes before the scope does. It never waits: what was written is delivered in the background. Twice is fine. */
  readonly close: Effect.Effect<void>

  /** The input, one `read` for each pull. */
  readonly stream: Stream.Stream<Uint8Array, ReadError>
  /** Writes its input, and ends the output when that ends. */
  readonly sink: Sink.Sink<void, Uint8Array | string, never, WriteError>
}

/** The connection on a connected stream socket. They share one life: closing either closes both. */
export const fromSocket = (socket: Socket): Effect.Effect<Connection, Closed | InvalidArgument | NotConnected> =>
  Effect.suspend((): Effect.Effect<Connection, Closed | InvalidArgument | NotConnected> => {
    const core = coreOfSocket(socket)
    const operation = "make a connection"
    if (core.closed) return core.failClosed(operation)
    if (socket.type !== "stream") {
      return Effect.fromResult(invalid(operation, `it needs a stream socket, not a ${socket.type} one`))
    }
    if (core.remoteAddress === undefined) return Effect.fail(new NotConnected(core.details(operation)))
    core.establish()
    return Effect.succeed(new ConnectionImpl(core, undefined))
  })

/**
 * For drivers and adapters: a connection on a handle of your own, which closes with the scope. It lingers only if a
 * `Network` is at hand.
 */
export const fromHandle = (open: () => Handle): Effect.Effect<Connection, never, Scope.Scope> =>
  Effect.uninterruptible(Effect.flatMap(Effect.serviceOption(Network), (network) => {
    const core = new Core(open(), Option.getOrUndefined(Option.map(network, registryOf)))
    core.establish()
    return Effect.as(own(core), new ConnectionImpl(core, undefined))
  }))

/**
 * Copies `from`'s input to `to` until it ends, and then ends `to`'s output. It holds no buffer while it waits for input.
 * `pipe(c, c)` is an echo. An interruption may lose bytes that were read and not yet written.
 */
export const pipe = (from: Connection, to: Connection): Effect.Effect<void, WriteError> =>
  pipeCores(coreOf(from), coreOf(to))

/**
 * Copies both ways until both have ended. The end of one side's input ends the other's output, and the way back goes on.
 *
 * If either side fails, or this is interrupted, both are reset, so that no peer takes a part for the whole. A socket's
 * time-out ends it only if nothing has moved either way for that long.
 */
export const relay = (a: Connection, b: Connection): Effect.Effect<void, WriteError> => relayCores(coreOf(a), coreOf(b))

/** @internal */
export type { Loan } from "./internal/socket/lending.js"

/**
 * A second descriptor of the connection's socket, for code that reads and writes it by other means. The
 * connection stays in its scope, and lingers when it closes. It gives none if the driver has no descriptor to give, or if
 * going past the connection would lose something: it has been read, written or lent, or has TLS or a time-out.
 *
 * @internal
 */
export const lend = (connection: Connection): Effect.Effect<Option.Option<Lending.Loan>> =>
  Effect.sync(() => Option.fromNullishOr(Lending.lend(coreOf(connection))))

/**
 * Says whether a wait for the connection's input keeps the process alive, as it does by default. A write always does.
 *
 * @internal
 */
export const holdProcess = (connection: Connection, held: boolean): Effect.Effect<void> =>
  Effect.sync(() => {
    const core = coreOf(connection)
    if (!core.closed) core.handle.holdProcess?.(held)
  })
