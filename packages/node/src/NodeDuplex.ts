/**
 * Connections to and from Node's streams, so that libraries written for `node:net` can use this one's names, proxies
 * and TLS. Back-pressure, half-close and errors pass both ways.
 */
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import type * as Scope from "#effect/Scope"
import type { NoInfer } from "#effect/Types"
import { Address, Client, Connection, SocketError } from "effect-sockets"
import type { Duplex } from "node:stream"
import { DuplexHandle } from "./internal/duplex/handle.js"
import { ConnectionSocket, wrap } from "./internal/duplex/socket.js"

/**
 * A `Duplex` with the members of `net.Socket` that HTTP and database drivers use. Its `error` event gives this
 * library's typed error, with the errno also as `code`. Destroying it closes the connection, with a reset if an error is
 * given.
 */
export interface SocketLike extends Duplex {
  readonly connecting: boolean
  /** Whether this library's TLS protects the connection. */
  readonly encrypted: boolean
  readonly localAddress: string | undefined
  readonly localPort: number | undefined
  /** Through a proxy, the first proxy's. */
  readonly remoteAddress: string | undefined
  readonly remotePort: number | undefined
  readonly remoteFamily: "IPv4" | "IPv6" | undefined
  readonly bytesRead: number
  readonly bytesWritten: number
  address(): { readonly address?: string; readonly family?: string; readonly port?: number }
  setNoDelay(noDelay?: boolean): this
  setKeepAlive(enable?: boolean, initialDelay?: number): this
  /** Emits `timeout` after so many milliseconds of silence, by Node's timers. At 0 it never does. */
  setTimeout(millis: number, onTimeout?: () => void): this
  /** Ends the output, and destroys the stream once that has been written. */
  destroySoon(): void
  /** Does nothing. */
  ref(): this
  /** Does nothing: a stream that waits for input keeps the process alive. */
  unref(): this
}

/** A `SocketLike` that is still to be connected. It can be written to at once, and connects only once. */
export interface DiallingSocket extends SocketLike {
  /** Dials, and then emits `connect` or `error`. The host is `localhost` by default. `destroy` interrupts the dial. */
  connect(port: number, host?: string, onConnect?: () => void): this
  connect(path: string, onConnect?: () => void): this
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
  wrap(connection, { allowHalfOpen: options.allowHalfOpen ?? true, resetOnError: true })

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

/** The target in the arguments of `net.Socket`'s `connect`. As there, a port may come as text. */
const targetOf = (
  [first, second]: ReadonlyArray<unknown>
): Effect.Effect<Client.Target, SocketError.InvalidArgument> => {
  const isPath = typeof first === "string" && !/^\d+$/.test(first)
  const { host, path, port }: { readonly host?: unknown; readonly path?: unknown; readonly port?: unknown } =
    typeof first === "object" && first !== null ? first : isPath ? { path: first } : { port: first, host: second }
  if (typeof path === "string" && path !== "") {
    return path.startsWith("\0")
      ? Effect.fromResult(Address.abstract(path.slice(1)))
      : Effect.fromResult(Address.unix(path))
  }
  return Effect.succeed({ host: typeof host === "string" && host !== "" ? host : "localhost", port: Number(port) })
}

/**
 * A function that stands for `() => new net.Socket()`, as the `stream` option of `pg` takes it. Its sockets dial with
 * `Client.connect` and these options, under the `ProxyResolver` that is provided here. As in `net.Socket`, the end of
 * the input ends the output too, unless `allowHalfOpen` is true.
 *
 * When the scope ends they are all destroyed, and a dial that is under way, or comes later, fails with `ECANCELED`.
 */
export const socketFactory = <E = never, R = never>(
  options: Client.Options<E, R> & { readonly allowHalfOpen?: boolean | undefined } = {}
): Effect.Effect<() => DiallingSocket, never, Client.Requirements | Scope.Scope | NoInfer<R>> =>
  Effect.map(Effect.all([Fibers.runtime<Client.Requirements | R>(), Effect.scope]), ([runtime, scope]) => {
    const { allowHalfOpen = false, ...dialOptions } = options
    return () => {
      const socket = new ConnectionSocket<Connection.Connection, Client.Requirements | R>(runtime, {
        allowHalfOpen,
        resetOnError: true
      })
      return Object.assign(socket, {
        connect(...args: ReadonlyArray<unknown>) {
          const onConnect = args.at(-1)
          if (typeof onConnect === "function") socket.once("connect", onConnect as () => void)
          const dial = Effect.flatMap(targetOf(args), (target) => Client.connect(target, dialOptions))
          return socket.dial(dial, scope) as typeof socket & DiallingSocket
        }
      })
    }
  })
