/** Opening listening sockets: one, or one for each IP family on the same port. */
import * as Effect from "#effect/Effect"
import * as Exit from "#effect/Exit"
import * as Fibers from "#effect/fibers"
import * as Scope from "#effect/Scope"
import * as Address from "../../Address.js"
import type { AddressOptions, Event, Options } from "../../Listener.js"
import { Network } from "../../Network.js"
import * as Socket from "../../Socket.js"
import { type BindError, InvalidArgument, type OptionError } from "../../SocketError.js"

export type Settings = Options & AddressOptions
export type Opening<A> = Effect.Effect<A, BindError, Network | Scope.Scope>

/** How often a free port of one family is tried in the other. */
const portTries = 32

const anyV4 = (port: number): Address.Inet => Address.unsafeInet(new Uint8Array(4), port)
const anyV6 = (port: number): Address.Inet => Address.unsafeInet(new Uint8Array(16), port)
const loopbackV6 = (port: number): Address.Inet => Address.unsafeInet(new Uint8Array(16).fill(1, 15), port)

export const isAnyV6 = (address: Address.Address): boolean => address.host === "::"

const setUp = <A>(step: Effect.Effect<A, OptionError>): Effect.Effect<A, BindError> =>
  Effect.catchTag(
    step,
    "NotConnected",
    (cause) => new InvalidArgument({ operation: "listen", detail: cause.message, cause })
  )

const emit = (
  { onEvent }: Settings,
  _tag: Event["_tag"],
  socket: Socket.Socket,
  address: Effect.Effect<Address.Address, OptionError> = socket.localAddress
): Effect.Effect<unknown, BindError> =>
  onEvent === undefined ? Effect.void : setUp(Effect.flatMap(address, (address) => onEvent({ _tag, socket, address })))

const bound = (address: Address.Address, settings: Settings): Opening<Socket.Socket> =>
  Effect.gen(function*() {
    const { mode, protocol, reclaim, socketOptions = {}, type } = settings
    const socket = yield* Socket.make({ family: address.family, type, protocol })
    // Whether `::` takes IPv4 must not depend on a system setting.
    const { ipv6Only = isAnyV6(address) ? false : undefined, reuseAddress } = socketOptions
    yield* setUp(socket.setOptions({
      ...socketOptions,
      reuseAddress: undefined,
      ipv6Only: address.family === "ipv6" ? ipv6Only : undefined
    }))
    yield* emit(settings, "Binding", socket, Effect.succeed(address))
    const file = address.family === "unix" && address.kind === "path"
    yield* socket.bind(address, { reuseAddress, reclaim, mode: file ? mode : undefined })
    yield* emit(settings, "Bound", socket)
    return socket
  })

/** The failures of sockets that had their address and then could not listen. The other family may still do. */
const unableToListen = new WeakSet<BindError>()

const listening = (socket: Socket.Socket, settings: Settings): Effect.Effect<void, BindError, Network> =>
  Effect.gen(function*() {
    const bindsLate = !(yield* Network).capabilities.has("immediateBind")
    yield* emit(settings, "Listening", socket)
    yield* Effect.mapError(socket.listen({ backlog: settings.backlog }), (error) => {
      const ofBind = bindsLate && (error._tag === "AddressInUse" || error._tag === "PermissionDenied")
      if (error.errno !== undefined && !ofBind) unableToListen.add(error)
      return error
    })
    yield* emit(settings, "Listened", socket)
  })

const openOne = (address: Address.Address, settings: Settings): Opening<ReadonlyArray<Socket.Socket>> =>
  Effect.flatMap(bound(address, settings), (socket) => Effect.as(listening(socket, settings), [socket]))

const closingOnFailure = <A, E, R, R2>(
  make: Effect.Effect<Scope.Closeable, never, R2>,
  open: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R2 | Exclude<R, Scope.Scope>> =>
  Effect.acquireUseRelease(
    make,
    (scope) => Scope.provide(open, scope),
    (scope, exit) => Exit.isSuccess(exit) ? Effect.void : Scope.close(scope, exit)
  )

/** Runs `open`, and closes what it opened unless it succeeds. The caller, who is uninterruptible, must close the rest. */
export const allOrNone = <A, E, R>(open: Effect.Effect<A, E, R>): Effect.Effect<A, E, Exclude<R, Scope.Scope>> =>
  closingOnFailure(Scope.make(), open)

/** `allOrNone` for one part of an opening. What it leaves open is in the whole's scope from the start. */
const part = <A>(open: Opening<A>): Opening<A> => closingOnFailure(Fibers.scopeWith((whole) => Scope.fork(whole)), open)

/** Gives no sockets on a system with no IPv6, or where the socket cannot listen. */
const ifAvailable = (open: Opening<ReadonlyArray<Socket.Socket>>): Opening<ReadonlyArray<Socket.Socket>> =>
  Effect.catchIf(
    part(open),
    (error) => unableToListen.has(error) || /^E(AFNOSUPPORT|PROTONOSUPPORT|ADDRNOTAVAIL)$/.test(error.errno ?? ""),
    () => Effect.succeed([])
  )

const portOf = (socket: Socket.Socket): Effect.Effect<number, BindError> =>
  Effect.map(setUp(socket.localAddress), ({ port = 0 }) => port)

/** A port that is free in one family may be taken in the other. */
const untilFree = <A>(port: number, open: Opening<A>): Opening<A> =>
  Effect.retry(part(open), { times: port === 0 ? portTries : 0, while: ({ _tag }) => _tag === "AddressInUse" })

/**
 * Every interface, in both families: with one IPv6 socket, unless that is made IPv6-only. If one family cannot listen,
 * the other does alone.
 */
export const openDualStack = (port: number, settings: Settings): Opening<ReadonlyArray<Socket.Socket>> =>
  untilFree(
    port,
    Effect.gen(function*() {
      // With a port still to be picked, neither listens until both have it. A driver that binds late cannot wait.
      const bindBoth = port === 0 && (yield* Network).capabilities.has("immediateBind")
      const [v6] = yield* ifAvailable(
        bindBoth ? Effect.map(bound(anyV6(port), settings), (socket) => [socket]) : openOne(anyV6(port), settings)
      )
      if (v6 === undefined) return yield* openOne(anyV4(port), settings)
      const v4 = (yield* setUp(v6.getOption("ipv6Only"))) ? [yield* bound(anyV4(yield* portOf(v6)), settings)] : []
      const open = new Set([v6, ...v4])
      for (const socket of bindBoth ? [v6, ...v4] : v4) {
        yield* Effect.catchIf(
          listening(socket, settings),
          (error) => unableToListen.has(error) && (socket === v6 || open.size > 1),
          () => Effect.map(socket.close, () => open.delete(socket))
        )
      }
      return open.size > 0 ? [...open] : yield* openOne(anyV4(port), settings)
    })
  )

/** `localhost`: 127.0.0.1, and ::1 where there is one, since clients may try either. */
const openLoopback = (v4: Address.Address, settings: Settings): Opening<ReadonlyArray<Socket.Socket>> =>
  untilFree(
    v4.port ?? 0,
    Effect.gen(function*() {
      const first = yield* bound(v4, settings)
      yield* listening(first, settings)
      return [first, ...yield* ifAvailable(openOne(loopbackV6(yield* portOf(first)), settings))]
    })
  )

/** The sockets for an address as it was written. */
export const openAddress = (input: Address.Input, settings: Settings): Opening<ReadonlyArray<Socket.Socket>> =>
  Effect.flatMap(Effect.fromResult(Address.parse(input)), (address) => {
    if (typeof input === "string" && /^localhost:/i.test(input)) return openLoopback(address, settings)
    if (!isAnyV6(address) || settings.socketOptions?.ipv6Only === true) return openOne(address, settings)
    return Effect.flatMap(
      ifAvailable(openOne(address, settings)),
      (sockets) => sockets.length > 0 ? Effect.succeed(sockets) : openOne(anyV4(address.port ?? 0), settings)
    )
  })
