/** The steps of one attempt: the connect, a tunnel through a proxy, and TLS. They share `attemptTimeout`. */
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Scope from "#effect/Scope"
import * as Time from "#effect/time"
import * as Address from "../../Address.js"
import type { Connection } from "../../Connection.js"
import type { Network } from "../../Network.js"
import { format } from "../../ProxyResolver.js"
import * as Socket from "../../Socket.js"
import { type ConnectError, type DialError, InvalidArgument, Unsupported } from "../../SocketError.js"
import * as Tls from "../../Tls.js"
import { invalid } from "../input/arguments.js"
import type { Core } from "../socket/core.js"
import { counted } from "../socket/errno.js"
import { connect } from "../socket/setup.js"
import { coreOf } from "../views/connection.js"
import { coreOfSocket, SocketImpl } from "../views/socket.js"
import { steadyMillis } from "../wait/waiting.js"
import { within } from "../wait/within.js"
import { operation } from "./arguments.js"
import { asProxyError, type Place } from "./failures.js"
import type { Hop, Plan } from "./route.js"
import { peerAttributes, serverAttributes, tlsAttributes } from "./spans.js"
import { type Dialling, discard, type Failed, timedOut } from "./state.js"

/** A socket that has connected. */
export interface Link {
  readonly core: Core
  readonly address: Address.Address
  /** What is left of `attemptTimeout`. The wait for its turn to shake hands is not the attempt's fault. */
  readonly millisLeft: number
}

const openFor = <E, R>(dial: Dialling<E, R>, address: Address.Address): Effect.Effect<Core, ConnectError, Network> => {
  const { options: { protocol, type }, settings: { family = address.family, localAddress } } = dial
  if (family !== address.family) {
    return Effect.fromResult(invalid(operation, `${address.toString()} is not of the family ${family}`))
  }
  return Effect.map(
    Scope.provide(
      Socket.make({ family: family === "unix" ? family : localAddress?.family ?? family, type, protocol }),
      dial.scope
    ),
    (socket) => {
      dial.sockets.push(coreOfSocket(socket))
      return coreOfSocket(socket)
    }
  )
}

const configure = <E, R>(dial: Dialling<E, R>, socket: Socket.Socket): Effect.Effect<void, ConnectError> => {
  const { options: { socketOptions }, settings: { localAddress } } = dial
  const bind = localAddress === undefined ? Effect.void : socket.bind(localAddress)
  return socketOptions === undefined ? bind : socket.setOptions(socketOptions).pipe(
    Effect.catchTag("NotConnected", ({ message }) => new InvalidArgument({ operation, detail: message })),
    Effect.andThen(bind)
  )
}

export const closingOnFailure = <A, E, R>(core: Core, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.tapCause(effect, () => Effect.sync(() => discard(core)))

/** Gives the milliseconds that count against `attemptTimeout`. The socket's own time-out is put back afterwards. */
const timedConnect = (core: Core, address: Address.Address, limit: number): Effect.Effect<number, ConnectError> =>
  limit === Infinity ? Effect.as(connect(core, address), 0) : Effect.clockWith((clock) => {
    const started = steadyMillis(clock)
    const own = core.waits.timeout
    core.waits.setTimeout(limit)
    return Effect.map(connect(core, address), () => {
      core.waits.setTimeout(own)
      return steadyMillis(clock) - started
    })
  })

export const connectTo = <E, R>(
  dial: Dialling<E, R>,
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
  const use = (core: Core): Effect.Effect<Option.Option<Link>, E | Failed, R> => {
    const socket = SocketImpl.of(core)
    const connecting = timedConnect(core, address, connectTimeout)
    return dial.at(place, configure(dial, socket)).pipe(
      Effect.flatMap(() => dial.emit(() => ({ _tag: "Connecting", socket, address, route }))),
      Effect.flatMap(() => dial.at(place, dial.span("socket.connect", () => peerAttributes(address), connecting))),
      Effect.map((spent) => Option.some({ core, address, millisLeft: dial.settings.attemptTimeout - spent }))
    )
  }
  return dial.survive(
    Effect.flatMap(dial.at(place, openFor(dial, address)), (core) => closingOnFailure(core, use(core)))
  )
}

const startTls = <E, R>(
  dial: Dialling<E, R>,
  connection: Connection,
  host: string | undefined,
  options: Tls.ClientOptions
): Effect.Effect<Tls.Secured, DialError, Tls.Tls> => {
  const { serverName = host } = options
  return serverName === undefined
    ? Effect.fromResult(
      invalid(operation, "a Unix address has no name to check a certificate against: give tls.serverName")
    )
    : Tls.client(connection, { ...options, serverName }).pipe(
      Effect.tap(({ tls }) => dial.annotate(() => tlsAttributes(tls))),
      (handshake) => dial.span("tls.handshake", () => serverAttributes(serverName, undefined), handshake)
    )
}

const negotiate = <E, R>(
  dial: Dialling<E, R>,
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
      ? yield* startTls(dial, connection, proxy.host, typeof proxyTls === "function" ? proxyTls(proxy) : proxyTls)
      : connection
    yield* Effect.mapError(handshake.negotiate(carrier, request), asProxyError)
  })

/** A socket whose turn it is to shake hands. */
export interface Turn {
  readonly plan: Plan
  readonly address: Address.Address
  readonly connection: Connection
  /** When `attemptTimeout` runs out. */
  readonly deadline: number
}

const shake = <A, E, R>(
  dial: Dialling<E, R>,
  { address, deadline, plan: { target, via } }: Turn,
  phase: "proxy" | "tls",
  during: string,
  handshake: Effect.Effect<A, DialError, Tls.Tls>
): Effect.Effect<A, Failed, Tls.Tls> => {
  const where = target === address.toString() ? "" : ` (connected to ${address.toString()})`
  return dial.at(
    { phase, target, address, via, during: during + where },
    Effect.gen(function*() {
      const result = yield* within(Math.max(0, deadline - steadyMillis(yield* Time.clock)), handshake)
      return Option.isSome(result) ? result.value : yield* timedOut(dial.settings.attemptTimeout)
    })
  )
}

/** Asks one proxy to lead on to the next, or to the target. */
export const tunnel = <E, R>(
  dial: Dialling<E, R>,
  turn: Turn,
  hop: Hop
): Effect.Effect<void, E | Failed, R | Tls.Tls> =>
  Effect.gen(function*() {
    const { connection, plan } = turn
    const { proxy } = hop.request
    const which = plan.hops.length > 1 ? ` with ${format({ ...proxy, via: undefined })}` : ""
    const about = () => ({ ...serverAttributes(proxy.host, proxy.port), "network.protocol.name": proxy.protocol })
    yield* dial.emit(() => ({ _tag: "ProxyNegotiating", connection, proxy }))
    const negotiated = dial.span("proxy.negotiate", about, negotiate(dial, connection, hop))
    yield* shake(dial, turn, "proxy", `in the proxy handshake${which}`, negotiated)
    yield* dial.emit(() => ({ _tag: "ProxyNegotiated", connection, proxy }))
  })

/** Starts TLS with the target. */
export const secure = <E, R>(
  dial: Dialling<E, R>,
  turn: Turn,
  options: Tls.ClientOptions
): Effect.Effect<Tls.Session, E | Failed, R | Tls.Tls> =>
  Effect.gen(function*() {
    const { connection, plan } = turn
    yield* dial.emit(() => ({ _tag: "TlsHandshaking", connection }))
    const handshake = startTls(dial, connection, plan.identity, options)
    const secured = yield* shake(dial, turn, "tls", "in the TLS handshake", handshake)
    yield* dial.emit(() => ({ _tag: "TlsHandshaked", connection: secured }))
    return secured.tls
  })
