/**
 * TLS on any `Connection`: at once, after some plain talk (STARTTLS), through a proxy, or inside other TLS.
 *
 * The result is a `Connection` with the same rules. `endWrite` and `close` send `close_notify`, and input that ends
 * without one fails with `TlsFailed`.
 */
import * as Context from "#effect/Context"
import type * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import { dual } from "#effect/Function"
import type * as Redacted from "#effect/Redacted"
import * as Result from "#effect/Result"
import type { Connection } from "./Connection.js"
import { unlessSilent } from "./internal/serve/drain.js"
import { checkServerName, secure } from "./internal/tls/handshake.js"
import { readBundle } from "./internal/tls/material.js"
import { prepare } from "./internal/tls/settings.js"
import { TlsTransport } from "./internal/tls/transport.js"
import { coreOf } from "./internal/views/connection.js"
import type { CertificateReason, InvalidArgument, TlsError } from "./SocketError.js"
import type { Provider, Version } from "./TlsProvider.js"

/** The tag of the service. `NodeNetwork.layer` and a simulated host each provide one. */
export class Tls extends Context.Service<Tls, Provider>()("effect-sockets/Tls") {}

/** The contents of a PEM file, as text or bytes. */
export type Pem = string | Uint8Array

/** What one side proves itself with. Neither the key nor the passphrase ever reaches an error. */
export interface Identity {
  /** The certificate, followed by its intermediates. */
  readonly cert: Pem
  readonly key: Pem | Redacted.Redacted<Pem>
  /** For an encrypted key. */
  readonly passphrase?: string | Redacted.Redacted | undefined
}

/** A peer's certificate. */
export interface Certificate {
  /** Such as `O=Example, CN=db.internal`. It is for people to read: decide by the other fields. */
  readonly subject: string
  readonly issuer: string
  readonly commonName: string | undefined
  readonly dnsNames: ReadonlyArray<string>
  readonly ipAddresses: ReadonlyArray<string>
  readonly uris: ReadonlyArray<string>
  /** In upper-case hexadecimal. */
  readonly serialNumber: string
  readonly notBefore: Date
  readonly notAfter: Date
  /** The SHA-256 of the whole certificate, as `openssl x509 -fingerprint -sha256` prints it: `9F:86:…`. */
  readonly fingerprint: string
  /** The SHA-256 of its public key in base64, as curl's `--pinnedpubkey` takes it. A renewal can keep it. */
  readonly publicKeyPin: string
  readonly der: Uint8Array
}

/** What the `accept` callback decides on. */
export interface Review {
  /** The peer has proved that it holds this certificate's key. */
  readonly certificate: Certificate
  /** That certificate and then its issuers, as the peer claims them. Anybody can claim any issuer. */
  readonly chain: ReadonlyArray<Certificate>
  /** Every check that failed and was not waived. Empty if the certificate would pass. */
  readonly reasons: ReadonlyArray<CertificateReason>
}

/** The reasons that can be waived. */
export type Waiver = "UnknownCa" | "BadIdentity" | "NotActivated" | "Expired"

/** What clients and servers have in common. */
export interface Options {
  /** The roots to trust, in place of the default: Node's for a client, and none for a server. */
  readonly ca?: Pem | ReadonlyArray<Pem> | undefined
  /**
   * Revocation lists, as PEM or as the bytes of a DER file. With any, every authority in the peer's chain needs a
   * current one, its root included: a certificate on a list is `Revoked`, and one with no list is `Other`.
   */
  readonly crl?: Pem | ReadonlyArray<Pem> | undefined
  /** Reasons that do not count against the peer's certificate. Waiving one never waives another. */
  readonly waive?: ReadonlyArray<Waiver> | undefined
  /**
   * Has the last word on every certificate, good or bad, so it can pin one. By default a certificate passes if
   * `reasons` is empty. No data moves until it has answered, and `handshakeTimeout` does not cover it.
   */
  readonly accept?: ((review: Review) => boolean | Effect.Effect<boolean>) | undefined
  /** Application protocols, best first; the server's order decides. If both sides have some and share none, it fails. */
  readonly alpn?: ReadonlyArray<string> | undefined
  /** `TLSv1.2` by default. */
  readonly minVersion?: Version | undefined
  /** `TLSv1.3` by default. */
  readonly maxVersion?: Version | undefined
  /**
   * The cipher suites to allow, best first, by their standard names or OpenSSL's, in a list or between colons. If none
   * is of TLS 1.3, that version keeps its own; if all are, TLS 1.2 is off. The runtime's by default.
   */
  readonly ciphers?: string | ReadonlyArray<string> | undefined
  /**
   * Is given the session's secrets, as lines of an `SSLKEYLOGFILE` with their line ends. Whoever has them can read the
   * connection. If it throws, the connection fails with `TlsFailed`.
   */
  readonly keyLog?: ((line: string) => void) | undefined
  /** How long the peer has for the whole handshake: 10 seconds by default, or the socket's time-out if that is less. */
  readonly handshakeTimeout?: Duration.Input | undefined
  /**
   * Takes input that ends with no `close_notify` as ended, not failed. Anybody on the path can cause that, so it is
   * safe only for a protocol that marks the end of its own messages. Off by default.
   */
  readonly allowTruncation?: boolean | undefined
}

/** A client's options. */
export interface ClientOptions extends Options {
  /** The host name or IP address that the certificate must be for. A name is also sent, as SNI. */
  readonly serverName?: string | undefined
  /** Shown to a server that asks. */
  readonly identity?: Identity | undefined
  /** Whether to resume a session that had the same name, address and options, and to keep this one. On by default. */
  readonly resume?: boolean | undefined
}

/** A server's options. */
export interface ServerOptions extends Options {
  /** Of several, a client gets the first that it can use among those for the name it asked for, or else among all. */
  readonly identity: Identity | ReadonlyArray<Identity>
  /**
   * Whether to ask clients for a certificate: `required` by default if there is a `ca` or an `accept`, else `none`.
   * With `optional` a client may show none, but not a bad one.
   */
  readonly clientCertificate?: "none" | "optional" | "required" | undefined
}

/** What a handshake settled. */
export interface Session {
  readonly version: Version
  /** The cipher suite, by its standard name. */
  readonly cipher: string
  /** The application protocol, if both sides named one. */
  readonly alpn: string | undefined
  /** On a client, the name that was checked. On a server, the name that the client sent, if any. */
  readonly serverName: string | undefined
  /** Absent only on a server whose client showed none. */
  readonly peerCertificate: Certificate | undefined
  /** That certificate and then its issuers, as the peer claims them. */
  readonly peerChain: ReadonlyArray<Certificate>
  /** Whether it resumed an earlier session. The certificates are then that session's, checked again. */
  readonly resumed?: boolean
  /** The checks that the certificate failed, and that `waive` or `accept` let pass. Absent if it failed none. */
  readonly excused?: ReadonlyArray<CertificateReason> | undefined
}

/** A connection that TLS protects. */
export interface Secured extends Connection {
  readonly tls: Session
}

/**
 * Runs a client's handshake, and checks the server's certificate against `serverName`. From then on the connection that
 * was given is protected too: the two share one life. Bytes that had been read ahead count as part of the handshake,
 * and never as data.
 *
 * It fails with `BadCertificate`, `TlsFailed`, `TimedOut` or an error of the connection, which it then closes, as it
 * does when interrupted. `InvalidArgument` comes before any byte is sent, and leaves the connection as it was.
 */
export const client = <C extends Connection>(
  connection: C,
  options: ClientOptions & { readonly serverName: string }
): Effect.Effect<C & Secured, TlsError, Tls> =>
  Effect.flatMap(Tls, (provider) =>
    Effect.flatMap(
      Effect.fromResult(
        Result.all({ name: checkServerName(options.serverName), prepared: prepare(provider, "client", options) })
      ),
      (checked) => secure(connection, { ...checked, options })
    ))

/** Runs a server's handshake. It shares the connection, fails and is interrupted as `client` does. */
export const server = <C extends Connection>(
  connection: C,
  options: ServerOptions
): Effect.Effect<C & Secured, TlsError, Tls> =>
  Effect.flatMap(Tls, (provider) =>
    Effect.flatMap(
      Effect.fromResult(prepare(provider, "server", options)),
      (prepared) => secure(connection, { prepared, options, name: undefined })
    ))

/**
 * Puts `server` before a handler of `Service.serve`. The handshake runs in the connection's own worker, so a silent
 * client holds up nobody else, and its failure is that handler's. It takes the handler first, or last in a `pipe`.
 */
export const handler: {
  (options: ServerOptions): <C extends Connection, A, E, R>(
    handle: (connection: C & Secured) => Effect.Effect<A, E, R>
  ) => (connection: C) => Effect.Effect<A, E | TlsError, R | Tls>
  <C extends Connection, A, E, R>(
    handle: (connection: C & Secured) => Effect.Effect<A, E, R>,
    options: ServerOptions
  ): (connection: C) => Effect.Effect<A, E | TlsError, R | Tls>
} = dual(
  2,
  <A, E, R>(handle: (connection: Secured) => Effect.Effect<A, E, R>, options: ServerOptions) =>
  (connection: Connection) => {
    const core = coreOf(connection)
    const heard = (): boolean => core.transport instanceof TlsTransport && core.transport.heard
    return Effect.flatMap(unlessSilent(core, heard, server(connection, options)), handle)
  }
)

/** Fails as `server` would on these options, so that a wrong key stops a program at its start, not at each client. */
export const checkServerOptions = (options: ServerOptions): Effect.Effect<void, InvalidArgument, Tls> =>
  Effect.flatMap(Tls, (provider) => Effect.asVoid(Effect.fromResult(prepare(provider, "server", options))))

/**
 * The identity in a PKCS #12 file (`.p12`, `.pfx`), given its bytes. Its certificates are shown to the peer, and never
 * trusted. A wrong passphrase, a damaged file or an RC2 cipher gives `InvalidArgument`.
 */
export const identityFromPkcs12 = (
  file: Uint8Array | Redacted.Redacted<Uint8Array>,
  passphrase: string | Redacted.Redacted = ""
): Effect.Effect<Identity, InvalidArgument, Tls> =>
  Effect.flatMap(Tls, (provider) => Effect.fromResult(readBundle(provider, file, passphrase)))
