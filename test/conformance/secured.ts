/** Connections under TLS, for the conformance tests. */
import { Effect, Result } from "#effect"
import { type Connection, type SocketError, Tls } from "effect-sockets"
import { ca, localhost } from "../support/certificates.js"
import { some } from "../support/effects.js"
import { connectedPair } from "./connected.js"

export const clientOptions = { serverName: "localhost", ca }
export const serverOptions = { identity: localhost }

export interface Sides {
  readonly client?: Tls.ClientOptions
  readonly server?: Partial<Tls.ServerOptions>
}

type Pair = readonly [Connection.Connection, Connection.Connection]

const handshakes = ([client, server]: Pair, sides: Sides) =>
  [
    Tls.client(client, { ca, ...sides.client, serverName: sides.client?.serverName ?? "localhost" }),
    Tls.server(server, { ...serverOptions, ...sides.server })
  ] as const

/** Runs both handshakes on the two ends of a connection. */
export const secure = (pair: Pair, sides: Sides = {}) => Effect.all(handshakes(pair, sides), { concurrency: 2 })

/** The client's and the server's end of a new connection under TLS. */
export const securedPair = (sides: Sides = {}) => Effect.flatMap(connectedPair(), (pair) => secure(pair, sides))

/** How the client's and the server's handshake each end. */
export const outcomes = (sides: Sides) =>
  Effect.flatMap(connectedPair(), (pair) => {
    const [client, server] = handshakes(pair, sides)
    return Effect.all([Effect.result(client), Effect.result(server)], { concurrency: 2 })
  })

export const reasonsOf = (result: Result.Result<unknown, SocketError.TlsError>) =>
  Result.match(result, {
    onSuccess: () => [],
    onFailure: (error) => error._tag === "BadCertificate" ? error.reasons : error.message
  })

/** Why a client refuses a server that shows `identity`. */
export const refusal = (identity: Tls.ServerOptions["identity"], client: Tls.ClientOptions = {}) =>
  Effect.map(outcomes({ client, server: { identity } }), ([result]) => reasonsOf(result))

/** Why a server refuses its client. */
export const serverRefusal = (sides: Sides) => Effect.map(outcomes(sides), ([, result]) => reasonsOf(result))

/** Two ends under TLS, and the two connections of a relay between them, which stops copying after the handshake. */
export const relayedPair = (sides: Sides = {}) =>
  Effect.gen(function*() {
    const [dialler, toClient] = yield* connectedPair()
    const [toServer, accepted] = yield* connectedPair()
    const copy = (from: Connection.Connection, to: Connection.Connection) =>
      from.readable.pipe(
        Effect.andThen(Effect.uninterruptible(Effect.flatMap(some(from.read), (bytes) => to.write(bytes)))),
        Effect.forever
      )
    const [client, server] = yield* Effect.raceFirst(
      secure([dialler, accepted], sides),
      Effect.raceFirst(copy(toClient, toServer), copy(toServer, toClient))
    )
    return { client, server, toClient, toServer }
  })
