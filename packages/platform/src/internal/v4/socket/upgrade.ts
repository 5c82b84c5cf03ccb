/** A reader's `upgrade`: Effect's options for TLS, in terms of ours. */
import * as Effect from "effect/Effect"
import type * as Socket from "effect/socket/Socket"
import type { Connected } from "../../../../../core/src/Client.js"
import type { Connection } from "../../../../../core/src/Connection.js"
import { invalid } from "../../../../../core/src/internal/input/arguments.js"
import type { TlsError } from "../../../../../core/src/SocketError.js"
import * as Tls from "../../../../../core/src/Tls.js"
import { socketError } from "./errors.js"

export type Role = "client" | "server"

const refuse = (detail: string): Effect.Effect<never, TlsError> => Effect.fromResult(invalid("upgrade to TLS", detail))

const listOf = <A>(given: A | ReadonlyArray<A> | undefined): ReadonlyArray<A> =>
  given === undefined ? [] : Array.isArray(given) ? given as ReadonlyArray<A> : [given as A]

const handshake = (
  connection: Connection & Partial<Pick<Connected, "destination">>,
  role: Role | undefined,
  { alpnProtocols, ca, passphrase, rejectUnauthorized = true, servername, ...options }: Socket.TlsUpgradeOptions
): Effect.Effect<unknown, TlsError, Tls.Tls> => {
  const [keys, certs] = [listOf(options.key), listOf(options.cert)]
  if (keys.length !== certs.length) return refuse("there must be one key for each cert")
  const identities = keys.flatMap((key, at) => certs.slice(at, at + 1).map((cert) => ({ key, cert, passphrase })))
  const common = { ca, alpn: alpnProtocols, accept: rejectUnauthorized ? undefined : () => true }
  const serverName = servername ?? connection.destination?.host
  if (role === "server" || (role === undefined && serverName === undefined && identities.length > 0)) {
    if (identities.length === 0) return refuse("a server needs a key and a cert")
    const clientCertificate = options.requestCert !== true ? "none" : rejectUnauthorized ? "required" : "optional"
    return Tls.server(connection, {
      ...clientCertificate === "none" ? { alpn: alpnProtocols } : common,
      identity: identities,
      clientCertificate
    })
  }
  return serverName === undefined
    ? refuse("a servername is needed, to check the certificate against")
    : Tls.client(connection, { ...common, identity: identities[0], serverName })
}

/** With no role, it is the server's if there is an identity and no name to check. */
export const upgrade = (
  connection: Connection,
  role: Role | undefined,
  options: Socket.TlsUpgradeOptions
): Effect.Effect<void, Socket.SocketError, Tls.Tls> =>
  Effect.mapBoth(handshake(connection, role, options), { onFailure: socketError("Upgrade"), onSuccess: () => {} })
