/**
 * Connections to and from Node's streams, so that libraries written for `node:net` can use this one's names, proxies
 * and TLS. Back-pressure, half-close and errors pass both ways.
 */
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Scope from "#effect/Scope"
import type { NoInfer } from "#effect/Types"
import { type Client, Connection, SocketError } from "effect-sockets"
import type { Socket, SocketConnectOpts } from "node:net"
import type { Duplex } from "node:stream"
import { connect } from "./internal/duplex/connect.js"
import { DuplexHandle } from "./internal/duplex/handle.js"
import { ConnectionSocket, prepareForLayers } from "./internal/duplex/socket.js"

/**
 * A `Duplex` with the members and events of `net.Socket`, though no instance of that class. Its `error` event gives this
 * library's typed error, with Node's `code`, `syscall`, `address` and `port` besides. Destroying it closes the connection,
 * with a reset if an error is given.
 */
export interface SocketLike extends Socket {
  readonly connecting: boolean
  /**
   * Whether this library's TLS protects the connection. The stream then also has `authorized`, `getPeerCertificate` and
   * the like, as a `TLSSocket` does.
   */
  readonly encrypted: boolean
  /** Through a proxy, the first proxy's. */
  readonly remoteAddress: string | undefined
  readonly remotePort: number | undefined
  readonly remoteFamily: "IPv4" | "IPv6" | undefined
  readonly bytesRead: number
  readonly bytesWritten: number
  address(): { readonly address?: string; readonly family?: string; readonly port?: number }
  setNoDelay(noDelay?: boolean): this
  setKeepAlive(enable?: boolean, initialDelay?: number): this
  /** Emits `timeout` after so many milliseconds of silence, by Effect's `Clock`. At 0 it never does. */
  setTimeout(millis: number, onTimeout?: () => void): this
  /** Ends the output, and destroys the stream once that has been written. */
  destroySoon(): void
  /** Undoes `unref`. */
  ref(): this
  /** Lets the process end while the stream only waits for input. */
  unref(): this
}

/** A `SocketLike` that is still to be connected. It can be written to at once, and connects only once. */
export interface DiallingSocket extends SocketLike {
  /**
   * Dials, and then emits `connect` or `error`. The host is `localhost` by default. `destroy` interrupts the dial. Node's
   * options, such as `localAddress`, `family` and `lookup`, count before those of the factory.
   */
  connect(port: number, host?: string, onConnect?: () => void): this
  connect(port: number, onConnect?: () => void): this
  connect(path: string, onConnect?: () => void): this
  connect(options: SocketConnectOpts, onConnect?: () => void): this
  connect(
    target: { readonly port: number; readonly host?: string | undefined } | { readonly path: string },
    onConnect?: () => void
  ): this
}

/**
 * The connection as a Node stream, which is destroyed with the scope. It reads only once somebody consumes it, and then
 * at most its high-water mark ahead. The end of its input leaves its output open, unless `allowHalfOpen` is false.
 */
export const fromConnection = (
  connection: Connection.Connection,
  options: { readonly allowHalfOpen?: boolean | undefined } = {}
): Effect.Effect<SocketLike, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.map(Fibers.runtime(), (runtime) => {
      prepareForLayers()
      const settings = { allowHalfOpen: options.allowHalfOpen ?? true, resetOnError: true }
      return new ConnectionSocket(runtime, settings).attach(connection)
    }),
    (socket) => Effect.sync(() => socket.destroy())
  )

/**
 * Takes over a Node stream of bytes, and destroys it when the connection closes. An error of the stream becomes the
 * typed error for its `code`, or else a `SystemFailure`, with the original as `cause`; a stream that closes before its
 * end gives `ConnectionReset`. The addresses are the stream's if it has any, and else unnamed.
 *
 * A stream in object mode fails with `InvalidArgument`, and stays the caller's.
 */
export const toConnection = (
  stream: Duplex
): Effect.Effect<Connection.Connection, SocketError.InvalidArgument, Scope.Scope> =>
  Effect.suspend(() => {
    const isDuplex = typeof stream?.read === "function" && typeof stream.write === "function"
    if (isDuplex && !stream.readableObjectMode && !stream.writableObjectMode) {
      return Connection.fromHandle(() => new DuplexHandle(stream))
    }
    const detail = isDuplex ? "the stream is in object mode, and must carry bytes" : "it needs a Duplex"
    return Effect.fail(new SocketError.InvalidArgument({ operation: "make a connection", detail }))
  })

/**
 * A function that stands for `() => new net.Socket()`, as the `stream` option of `pg` takes it. Its sockets dial with
 * `Client.connect` and these options, under the `ProxyResolver` that is provided here. As in `net.Socket`, the end of
 * the input ends the output too, unless `allowHalfOpen` is true.
 *
 * When the scope ends, whatever was acquired after the factory is released first. Then the sockets are all destroyed, and
 * a dial that is under way, or comes later, fails with `ECANCELED`.
 */
export const socketFactory = <E = never, R = never>(
  options: Client.Options<E, R> & { readonly allowHalfOpen?: boolean | undefined } = {}
): Effect.Effect<() => DiallingSocket, never, Client.Requirements | Scope.Scope | NoInfer<R>> =>
  Effect.gen(function*() {
    const { allowHalfOpen = false, ...dialOptions } = options
    const runtime = yield* Fibers.runtime<Client.Requirements | R>()
    // A scope of their own keeps the sockets at the factory's place among the finalizers, however late they are made.
    const owner = yield* Scope.fork(yield* Effect.scope)
    prepareForLayers()
    return () => {
      const socket = new ConnectionSocket<Client.Connected, Client.Requirements | R>(runtime, {
        allowHalfOpen,
        resetOnError: true
      })
      socket.connect = (...args) => {
        connect(socket, args, dialOptions, owner)
        return socket
      }
      return socket
    }
  })
