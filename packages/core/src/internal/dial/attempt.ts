/** One attempt at one address: the connect, and then the handshakes with each proxy and with the target. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import * as Address from "../../Address.js"
import type { Connected, Requirements } from "../../Client.js"
import type { Connection } from "../../Connection.js"
import type { Network } from "../../Network.js"
import { format } from "../../ProxyResolver.js"
import * as Socket from "../../Socket.js"
import { type ConnectError, type DialError, InvalidArgument, Unsupported } from "../../SocketError.js"
import * as Tls from "../../Tls.js"
import { invalid } from "../input/arguments.js"
import { ConnectionImpl, coreOf, extend } from "../socket/connection.js"
import type { Core } from "../socket/core.js"
import { counted } from "../socket/errno.js"
import { connect } from "../socket/setup.js"
import { coreOfSocket, SocketImpl } from "../socket/socket.js"
import { asProxyError, type Place } from "./failures.js"
import type { Hop, Plan } from "./plan.js"
import { discard, type Failed, type Progress, timedOut } from "./progress.js"
import { operation } from "./settings.js"
import { peerAttributes, serverAttributes, tlsAttributes } from "./spans.js"
import { within } from "./within.js"

/** A socket that has connected. */
export interface Link {
  readonly core: Core
  readonly address: Address.Address
  /** What is left of `attemptTimeout`. The wait for its turn to shake hands is not the attempt's fault. */
  readonly millisLeft: number
}

const openFor = <E, R>(dial: Progress<E, R>, address: Address.Address): Effect.Effect<Core, ConnectError, Network> => {
  const { options: { protocol, type }, settings: { family = address.family, localAddress } } = dial
  if (family !== address.family) return invalid(operation, `${address.toString()} is not of the family ${family}`)
  return Effect.map(
    Scope.extend(
      Socket.make({ family: family === "unix" ? family : localAddress?.family ?? family, type, protocol }),
      dial.scope
    ),
    (socket) => {
      dial.sockets.push(coreOfSocket(socket))
      return coreOfSocket(socket)
    }
  )
}

const configure = <E, R>(dial: Progress<E, R>, socket: Socket.Socket): Effect.Effect<void, ConnectError> => {
  const { options: { socketOptions }, settings: { localAddress } } = dial
  const bind = localAddress === undefined ? Effect.void : socket.bind(localAddress)
  return socketOptions === undefined ? bind : socket.setOptions(socketOptions).pipe(
    Effect.catchTag("NotConnected", ({ message }) => new InvalidArgument({ operation, detail: message })),
    Effect.zipRight(bind)
  )
}

const closingOnFailure = <A, E, R>(core: Core, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.tapErrorCause(effect, () => Effect.sync(() => discard(core)))

export const connectTo = <E, R>(
  dial: Progress<E, R>,
  { connectTimeout, route, target, via }: Plan,
  candidate: Address.Address
): Effect.Effect<Option.Option<Link>, E, R | Network> => {
  const address = dial.settings.family === "ipv4" ? Address.unmap(candidate) : candidate
  const during = via !== undefined
    ? `connecting to the proxy at ${address.toString()}`
    : target === address.toString()
    ? undefined
    : `connecting to ${address.toString()}`
  const place: Place = { phase: "connect", target, address, via, during }
  const use = (core: Core) =>
    Effect.gen(function*() {
      const socket = SocketImpl.of(core)
      yield* dial.at(place, configure(dial, socket))
      yield* dial.emit(() => ({ _tag: "Connecting", socket, address, route }))
      const { timeout } = core
      const started = yield* Clock.currentTimeMillis
      core.timeout = connectTimeout
      yield* dial.at(place, dial.span("socket.connect", () => peerAttributes(address), connect(core, address)))
      core.timeout = timeout
      const spent = connectTimeout === Infinity ? 0 : (yield* Clock.currentTimeMillis) - started
      return Option.some({ core, address, millisLeft: Math.max(0, dial.settings.attemptTimeout - spent) })
    })
  return dial.survive(
    Effect.flatMap(dial.at(place, openFor(dial, address)), (core) => closingOnFailure(core, use(core)))
  )
}

const secure = <E, R>(
  dial: Progress<E, R>,
  connection: Connection,
  host: string | undefined,
  options: Tls.ClientOptions
): Effect.Effect<Tls.Secured, DialError, Tls.Tls> => {
  const { serverName = host } = options
  return serverName === undefined
    ? invalid(operation, "a Unix address has no name to check a certificate against: give tls.serverName")
    : Tls.client(connection, { ...options, serverName }).pipe(
      Effect.tap(({ tls }) => dial.annotate(() => tlsAttributes(tls))),
      (handshake) => dial.span("tls.handshake", () => serverAttributes(serverName, undefined), handshake)
    )
}

const negotiate = <E, R>(
  dial: Progress<E, R>,
  connection: Connection,
  { handshake, request }: Hop
): Effect.Effect<void, DialError, Tls.Tls> =>
  Effect.gen(function*() {
    const { proxy } = request
    if (handshake === undefined) {
      const detail = `no handshake is known for ${proxy.protocol}; see proxyHandshakes and applicationProxies`
      return yield* counted(new Unsupported({ operation, driver: coreOf(connection).driver, detail }))
    }
    const { proxyTls = {} } = dial.options
    const carrier = handshake.tls === true
      ? yield* secure(dial, connection, proxy.host, typeof proxyTls === "function" ? proxyTls(proxy) : proxyTls)
      : connection
    yield* Effect.mapError(handshake.negotiate(carrier, request), asProxyError)
  })

/** The proxies of the route in turn, and then TLS with the target. */
export const shakeHands = <E, R>(
  dial: Progress<E, R>,
  plan: Plan,
  { address, core, millisLeft }: Link
): Effect.Effect<Option.Option<Connected>, E, R | Requirements> => {
  const { destination, hops, identity, leftToApplication, route, target, via } = plan
  const { tls = false } = dial.options
  const steps: Effect.Effect<Option.Option<Connected>, E | Failed, R | Requirements> = Effect.gen(function*() {
    const connection: Connection = new ConnectionImpl(core, undefined)
    yield* dial.emit(() => ({ _tag: "Connected", connection, route }))
    const deadline = (yield* Clock.currentTimeMillis) + millisLeft
    const where = target === address.toString() ? "" : ` (connected to ${address.toString()})`
    const step = <A, R2>(phase: "proxy" | "tls", during: string, run: Effect.Effect<A, DialError, R2>) =>
      dial.at(
        { phase, target, address, via, during: during + where },
        Clock.currentTimeMillis.pipe(
          Effect.flatMap((now) => within(Math.max(0, deadline - now), run)),
          Effect.flatMap(Option.match({
            onNone: () => Effect.fail(timedOut(dial.settings.attemptTimeout)),
            onSome: (value) => Effect.succeed(value)
          }))
        )
      )

    for (const hop of hops) {
      const { proxy } = hop.request
      const which = hops.length > 1 ? ` with ${format({ ...proxy, via: undefined })}` : ""
      const about = () => ({ ...serverAttributes(proxy.host, proxy.port), "network.protocol.name": proxy.protocol })
      yield* dial.emit(() => ({ _tag: "ProxyNegotiating", connection, proxy }))
      const negotiated = dial.span("proxy.negotiate", about, negotiate(dial, connection, hop))
      yield* step("proxy", `in the proxy handshake${which}`, negotiated)
      yield* dial.emit(() => ({ _tag: "ProxyNegotiated", connection, proxy }))
    }
    let session: Tls.Session | undefined
    if (tls !== false && !leftToApplication) {
      yield* dial.emit(() => ({ _tag: "TlsHandshaking", connection }))
      const secured = yield* step(
        "tls",
        "in the TLS handshake",
        secure(dial, connection, identity, tls === true ? {} : tls)
      )
      yield* dial.emit(() => ({ _tag: "TlsHandshaked", connection: secured }))
      session = secured.tls
    }
    return Option.some(extend(connection, { route, destination, tls: session, leftToApplication }))
  })
  return dial.survive(closingOnFailure(core, steps))
}
