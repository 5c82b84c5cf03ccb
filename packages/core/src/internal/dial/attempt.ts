/** The steps of one attempt: the connect, a tunnel through a proxy, and TLS. They share `attemptTimeout`. */
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Address from "../../Address.js"
import type { Connection } from "../../Connection.js"
import type { Network } from "../../Network.js"
import { format } from "../../ProxyResolver.js"
import { type ConnectError, type DialError, InvalidArgument, Unsupported } from "../../SocketError.js"
import * as Tls from "../../Tls.js"
import { invalid } from "../input/arguments.js"
import type { Core } from "../socket/core.js"
import { counted } from "../socket/errno.js"
import { openNew, ownIn } from "../socket/opening.js"
import { bind, connect } from "../socket/setup.js"
import { coreOf } from "../views/connection.js"
import { SocketImpl } from "../views/socket.js"
import { after } from "../wait/steps.js"
import { steadyMillis } from "../wait/waiting.js"
import { within } from "../wait/within.js"
import { operation } from "./arguments.js"
import { asProxyError, type Place } from "./failures.js"
import type { Hop, Plan } from "./route.js"
import { peerAttributes, serverAttributes, tlsAttributes } from "./spans.js"
import { type Dialling, discard, Failed, timedOut } from "./state.js"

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
  const owner = (core: Core): Effect.Effect<Core> => {
    dial.sockets.push(core)
    return ownIn(dial.scope, core)
  }
  return openNew(owner, family === "unix" ? family : localAddress?.family ?? family, type, protocol)
}

const configure = <E, R>(dial: Dialling<E, R>, core: Core): Effect.Effect<void, ConnectError> => {
  const { options: { socketOptions }, settings: { localAddress } } = dial
  const bound = localAddress === undefined ? Effect.void : bind(core, localAddress)
  return socketOptions === undefined ? bound : SocketImpl.of(core).setOptions(socketOptions).pipe(
    Effect.catchTag("NotConnected", ({ message }) => new InvalidArgument({ operation, detail: message })),
    Effect.andThen(bound)
  )
}

export const closingOnFailure = <A, E, R>(core: Core, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.tapCause(effect, () => Effect.sync(() => discard(core)))

/** The socket's own time-out is put back afterwards. */
const connectWithin = <E, R>(
  dial: Dialling<E, R>,
  core: Core,
  address: Address.Address,
  limit: number
): Effect.Effect<Core, ConnectError> => {
  const own = core.waits.timeout
  if (limit !== Infinity) core.waits.setTimeout(limit)
  const connected = Effect.map(connect(core, address), () => {
    if (limit !== Infinity) core.waits.setTimeout(own)
    return core
  })
  return dial.span("socket.connect", () => peerAttributes(address), connected)
}

const placeOf = <E, R>(
  dial: Dialling<E, R>,
  { target, via }: Plan,
  candidate: Address.Address
): Place & { readonly address: Address.Address } => {
  const address = dial.settings.family === "ipv4" ? Address.unmap(candidate) : candidate
  const during = via !== undefined
    ? `connecting to the proxy at ${address.toString()}`
    : target === address.toString()
    ? undefined
    : `connecting to ${address.toString()}`
  return { phase: "connect", target, address, via, during }
}

/** A connect that is the whole dial, with no event to tell. Its failure is the dial's, which then closes the socket. */
export const connectAlone = <E, R, A>(
  dial: Dialling<E, R>,
  plan: Plan,
  candidate: Address.Address,
  result: (core: Core) => A
): Effect.Effect<A, DialError, Network> => {
  const place = placeOf(dial, plan, candidate)
  const use = (core: Core): Effect.Effect<Core, ConnectError> =>
    after(configure(dial, core), () => connectWithin(dial, core, place.address, plan.connectTimeout))
  return Effect.matchEffect(Effect.flatMap(openFor(dial, place.address), use), {
    onSuccess: (core) => Effect.succeed(result(core)),
    onFailure: (error) => Effect.fail(dial.endedBy(new Failed(place, error)))
  })
}

/** A connect among others. */
export const connectTo = <E, R>(
  dial: Dialling<E, R>,
  plan: Plan,
  candidate: Address.Address
): Effect.Effect<Option.Option<Link>, E, R | Network> => {
  const { connectTimeout, route } = plan
  const place = placeOf(dial, plan, candidate)
  const { address } = place
  const timed = (core: Core): Effect.Effect<Option.Option<Link>, ConnectError> =>
    Effect.clockWith((clock) => {
      const started = steadyMillis(clock)
      return Effect.map(connectWithin(dial, core, address, connectTimeout), () => {
        const spent = connectTimeout === Infinity ? 0 : steadyMillis(clock) - started
        return Option.some({ core, address, millisLeft: dial.settings.attemptTimeout - spent })
      })
    })
  const use = (core: Core): Effect.Effect<Option.Option<Link>, E | Failed, R> => {
    const announced = after(
      dial.at(place, configure(dial, core)),
      () => dial.emit(() => ({ _tag: "Connecting", socket: SocketImpl.of(core), address, route }))
    )
    return after(announced, () => dial.at(place, timed(core)))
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

const negotiate = Effect.fnUntraced(function*<E, R>(
  dial: Dialling<E, R>,
  connection: Connection,
  { handshake, request }: Hop
) {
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
    Effect.flatMap(
      Effect.clockWith((clock) => within(Math.max(0, deadline - steadyMillis(clock)), handshake)),
      (result) =>
        Option.isSome(result) ? Effect.succeed(result.value) : Effect.fail(timedOut(dial.settings.attemptTimeout))
    )
  )
}

/** Asks one proxy to lead on to the next, or to the target. */
export const tunnel: <E, R>(
  dial: Dialling<E, R>,
  turn: Turn,
  hop: Hop
) => Effect.Effect<void, E | Failed, R | Tls.Tls> = Effect.fnUntraced(function*(dial, turn, hop) {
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
export const secure: <E, R>(
  dial: Dialling<E, R>,
  turn: Turn,
  options: Tls.ClientOptions
) => Effect.Effect<Tls.Session, E | Failed, R | Tls.Tls> = Effect.fnUntraced(function*(dial, turn, options) {
  const { connection, plan } = turn
  yield* dial.emit(() => ({ _tag: "TlsHandshaking", connection }))
  const handshake = startTls(dial, connection, plan.identity, options)
  const secured = yield* shake(dial, turn, "tls", "in the TLS handshake", handshake)
  yield* dial.emit(() => ({ _tag: "TlsHandshaked", connection: secured }))
  return secured.tls
})
