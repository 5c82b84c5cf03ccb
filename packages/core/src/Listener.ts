/**
 * Any number of listening sockets, accepted from as one. Each has a `source` label, which its clients carry.
 *
 * Nothing is accepted until somebody asks. Releasing the listener closes the sockets that it opened, and leaves those
 * from `addSocket` to their owners.
 */
import * as Arr from "#effect/Array"
import * as Effect from "#effect/Effect"
import * as Result from "#effect/Result"
import type * as Scope from "#effect/Scope"
import type * as Stream from "#effect/Stream"
import * as Address from "./Address.js"
import type { Connection } from "./Connection.js"
import { integer, invalid } from "./internal/input/arguments.js"
import { Acceptor } from "./internal/listen/acceptor.js"
import { localInput } from "./internal/listen/address.js"
import { connectionsOf } from "./internal/listen/connections.js"
import { allOrNone, isAnyV6, openAddress, openDualStack, type Opening } from "./internal/listen/opening.js"
import type { Core } from "./internal/socket/core.js"
import { own } from "./internal/socket/opening.js"
import { ConnectionImpl } from "./internal/views/connection.js"
import { coreOfSocket, SocketImpl } from "./internal/views/socket.js"
import { Network } from "./Network.js"
import type * as Socket from "./Socket.js"
import type * as Errors from "./SocketError.js"

/**
 * Where to listen: an address or its text; a port, as in `8080` for `":8080"`; or fields, whose `host` is an IP address
 * with no brackets or `localhost`, and by default every interface.
 */
export type AddressInput = Address.Input | number | { readonly host?: string | undefined; readonly port: number }

/**
 * A step in opening one socket: `Binding`, `Bound`, `Listening` and `Listened`, in that order. At `Binding`, `address`
 * is the one that was asked for; later, the socket's own.
 */
export interface Event {
  readonly _tag: "Binding" | "Bound" | "Listening" | "Listened"
  readonly socket: Socket.Socket
  readonly address: Address.Address
}

/** Options for every socket that a listener opens. */
export interface Options {
  /** How many clients may wait to be accepted. The system's maximum by default. */
  readonly backlog?: number | undefined
  /** Set before binding, such as `reusePort`. Accepted sockets inherit them. */
  readonly socketOptions?: Socket.Options | undefined
  /** Runs at each step, which waits for it. At `Binding` it can still set any option. Its failure fails the call. */
  readonly onEvent?: ((event: Event) => Effect.Effect<unknown, Errors.OptionError>) | undefined
}

/** Options for one address. `mode` and `reclaim` apply to socket files only. */
export interface AddressOptions extends Pick<Socket.BindOptions, "mode" | "reclaim"> {
  /** `stream` by default. Take the clients of a `seqpacket` socket with `acceptSocket`. */
  readonly type?: "stream" | "seqpacket" | undefined
  readonly protocol?: Socket.MakeOptions["protocol"]
}

/** An options argument with a `source` label, which may be left out if `Source` allows `undefined`. */
export type Labelled<Source, More = unknown> = undefined extends Source
  ? [options?: More & { readonly source?: Source }]
  : [options: More & { readonly source: Source }]

/** A connection, with the label of the socket that it came through. */
export interface Accepted<out Source = undefined> extends Connection {
  readonly source: Source
}

/** How `connections` can fail. */
export type ConnectionsError = Errors.InvalidArgument | Errors.Unsupported | Errors.SystemFailure

/** A set of listening sockets. An `add` call that fails or is interrupted leaves nothing open. */
export interface Listener<in out Source = undefined> {
  /**
   * Listens on an address, and gives it with its real port. `localhost:80` is both loopback addresses, and `:80` every
   * interface in both families. An accept that is already waiting takes its clients too.
   *
   * A picked port that two sockets must share may be taken in the other IP family. Both are then closed, and the events
   * start again with new ones, up to 32 times. If one family binds and then cannot listen, the other listens alone:
   * `addresses` tells.
   */
  addAddress(
    address: AddressInput,
    ...options: Labelled<Source, AddressOptions>
  ): Effect.Effect<Address.Address, Errors.BindError>
  /**
   * Listens for TCP on every interface, in IPv4 and, if there is one, IPv6. The port must be free in both, and not 0. If
   * one family binds and then cannot listen, the other listens alone.
   */
  addInetPort(port: number, ...options: Labelled<Source>): Effect.Effect<void, Errors.BindError>
  /** `addInetPort` on a free port, which it gives. It picks one as `addAddress` does for port 0. */
  addAnyInetPort(...options: Labelled<Source>): Effect.Effect<number, Errors.BindError>
  /** Accepts from a socket that is listening already, until it is closed. It stays its owner's. */
  addSocket(
    socket: Socket.Socket,
    ...options: Labelled<Source>
  ): Effect.Effect<void, Errors.Closed | Errors.InvalidArgument>

  /** Where it listens, in the order of adding. */
  readonly addresses: Effect.Effect<ReadonlyArray<Address.Address>>
  /** The listening sockets, for their options, or to hand one to another process. */
  readonly sockets: Effect.Effect<ReadonlyArray<Socket.Socket>>

  /** The next client, in the caller's scope. If this is interrupted, the client stays for the next call. */
  readonly accept: Effect.Effect<Accepted<Source>, Errors.AcceptError, Scope.Scope>
  /** `accept`, for the bare socket. */
  readonly acceptSocket: Effect.Effect<Socket.Socket & { readonly source: Source }, Errors.AcceptError, Scope.Scope>
  /**
   * One accept for each pull, until the listener closes. A shortage of descriptors is logged once and waited out.
   * Under a `Service`, each connection closes with its handler. Otherwise close it yourself, or it stays open until the
   * listener is released.
   */
  readonly connections: Stream.Stream<Accepted<Source>, ConnectionsError>

  /** Closes every listening socket, those from `addSocket` too. Accepted connections stay open. Twice is fine. */
  readonly close: Effect.Effect<void>
}

type Label<Source> = { readonly source?: Source } | undefined

/** What `make` and `listen` share. `add` takes over the sockets that `open` gives. */
const build = <Source>(options: Options) =>
  Effect.gen(function*() {
    yield* Effect.fromResult(integer("listen", "backlog", options.backlog ?? 0, 0))
    const network = yield* Network
    const acceptor = new Acceptor<Source>()
    const unserved = new Set<Core>()
    yield* Effect.addFinalizer(() =>
      Effect.sync(() => {
        acceptor.close("owned")
        for (const client of unserved) client.close()
      })
    )

    const add = (open: Opening<ReadonlyArray<Socket.Socket>>, label: Label<Source>) =>
      Effect.uninterruptibleMask((restore) =>
        Effect.gen(function*() {
          if (acceptor.closed) return yield* acceptor.failClosed("listen")
          const cores = (yield* allOrNone(restore(open))).map(coreOfSocket)
          for (const core of cores) {
            if (acceptor.closed) core.close()
            else acceptor.add({ core, source: label?.source as Source, owned: true })
          }
          return acceptor.closed ? yield* acceptor.failClosed("listen") : cores[0]?.localAddress ?? Address.unnamed
        })
      ).pipe(Effect.provideService(Network, network))

    const accept = <A>(streamsOnly: boolean, view: (client: Core, source: Source) => A) =>
      Effect.uninterruptibleMask((restore) =>
        acceptor.take({ streamsOnly, restore, own: (client, source) => Effect.as(own(client), view(client, source)) })
      )

    const listener: Listener<Source> = {
      addAddress: (address, ...[more]) =>
        Effect.flatMap(
          Effect.fromResult(localInput(address)),
          (input) => add(openAddress(input, { ...options, ...more }), more)
        ),
      addInetPort: (port, ...[label]) =>
        Effect.flatMap(
          Effect.fromResult(integer("listen", "the port", port, 1, 65535)),
          () => Effect.asVoid(add(openDualStack(port, options), label))
        ),
      addAnyInetPort: (...[label]) => Effect.map(add(openDualStack(0, options), label), ({ port = 0 }) => port),
      addSocket: (socket, ...[label]) =>
        Effect.suspend((): Effect.Effect<void, Errors.Closed | Errors.InvalidArgument> => {
          const core = coreOfSocket(socket)
          if (acceptor.closed) return acceptor.failClosed("listen")
          if (core.closed) return core.failClosed("listen")
          if (core.handle.isListening?.() !== true) {
            return Effect.fromResult(invalid("listen", `the socket at ${String(core.localAddress)} is not listening`))
          }
          acceptor.add({ core, source: label?.source as Source, owned: false })
          return Effect.void
        }),
      addresses: Effect.sync(() => acceptor.ports.flatMap(({ core }) => core.localAddress ?? [])),
      sockets: Effect.sync(() => acceptor.ports.map(({ core }) => SocketImpl.of(core))),
      accept: accept(true, (client, source) => new ConnectionImpl(client, source)),
      acceptSocket: accept(false, (client, source) => Object.assign(SocketImpl.of(client), { source })),
      connections: connectionsOf(acceptor, {
        register: () => ({
          pulled: () => {},
          own: (client) => {
            unserved.add(client)
            client.closing.onClose(() => unserved.delete(client))
          }
        })
      }),
      close: Effect.sync(() => acceptor.close("all"))
    }
    return { listener, add }
  })

/** A listener with no sockets yet. Give the type of its labels, as in `Listener.make<"public" | "admin">()`. */
export const make = <Source = undefined>(
  options: Options = {}
): Effect.Effect<Listener<Source>, Errors.InvalidArgument, Network | Scope.Scope> =>
  Effect.map(build<Source>(options), ({ listener }) => listener)

/** What `listen` gives. */
export interface Bound extends Listener {
  /** The first address, with its real port. */
  readonly localAddress: Address.Address
}

/** Listens on all of the addresses, as `addAddress` reads them, or on none. */
export const listen = (
  addresses: AddressInput | ReadonlyArray<AddressInput>,
  options: Options & AddressOptions = {}
): Effect.Effect<Bound, Errors.BindError, Network | Scope.Scope> =>
  Effect.gen(function*() {
    const inputs = yield* Effect.fromResult(Result.all(Arr.ensure(addresses).map(localInput)))
    const parsed = yield* Effect.fromResult(Result.all(inputs.map(Address.parse)))
    if (inputs.length === 0) return yield* Effect.fromResult(invalid("listen", "the list of addresses is empty"))
    const { add, listener } = yield* build<undefined>(options)
    const [localAddress = Address.unnamed] = yield* Effect.forEach(inputs, (input, i) => {
      // `0.0.0.0:80` beside `[::]:80` asks for a socket each.
      const address = parsed[i] ?? Address.unnamed
      const apart = isAnyV6(address) && address.port !== 0 &&
        parsed.some(({ family, port }) => family === "ipv4" && port === address.port)
      const socketOptions = apart ? { ipv6Only: true, ...options.socketOptions } : options.socketOptions
      return add(openAddress(input, { ...options, socketOptions }), undefined)
    }).pipe(Effect.onError(() => listener.close))
    return { ...listener, localAddress }
  })
