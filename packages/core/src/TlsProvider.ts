/**
 * The seam under TLS. A provider turns bytes into records and back, and does no I/O. Buffering, back-pressure,
 * deadlines and the judgement of certificates are written once, above it. Only the author of a provider needs this module.
 */
import type * as Result from "#effect/Result"
import type { CertificateReason } from "./SocketError.js"

/** A version of the protocol. */
export type Version = "TLSv1.2" | "TLSv1.3"

/** An identity that has been read. */
export interface Credential {
  /** The certificate and its intermediates, as PEM. */
  readonly cert: string
  /** The same, as DER. */
  readonly chain: ReadonlyArray<Uint8Array>
  readonly key: string
  readonly passphrase: string | undefined
  /** Whether the certificate is for this name. */
  readonly serves: (serverName: string) => boolean
}

/** A cipher suite. */
export interface CipherSuite {
  /** IANA's number and name. */
  readonly id: number
  readonly name: string
  readonly openSslName: string
  readonly version: Version
}

/** Checked options, which many connections may share. */
export interface Settings {
  readonly side: "client" | "server"
  /** The trusted certificates, as PEM. Absent for the provider's `roots`. */
  readonly ca: ReadonlyArray<string> | undefined
  /** A client has one at most. A server shows the first that serves the name asked for, or else the first. */
  readonly credentials: ReadonlyArray<Credential>
  readonly alpn: ReadonlyArray<string>
  readonly minVersion: Version
  readonly maxVersion: Version
  /** Whether a server asks for a certificate. The handshake goes on whatever comes. */
  readonly requestCertificate: boolean
  /** Revocation lists, as PEM, one each. A `verdict` of `Trusted` must have taken them into account. */
  readonly crl?: ReadonlyArray<string> | undefined
  /** The suites to allow, best first. A version that has none here keeps the provider's own. */
  readonly ciphers?: ReadonlyArray<CipherSuite> | undefined
  /** Whether connections will have an `onKey`. */
  readonly logsKeys?: boolean | undefined
}

/** What a handshake found. */
export interface Negotiated {
  readonly version: Version
  readonly cipher: string
  readonly alpn: string | undefined
  /** The name that the client sent. */
  readonly serverName: string | undefined
  /** The peer's certificate and then its issuers, as DER. The peer has proved that it holds the first one's key. */
  readonly chain: ReadonlyArray<Uint8Array>
  /** All that the peer sent, in its order, if `chain` may leave some out. */
  readonly sent?: ReadonlyArray<Uint8Array> | undefined
  /** It resumed a session. If that was the client's `ticket`, its certificates are not asked for again. */
  readonly resumed?: boolean | undefined
  /** The provider's own check of the chain, names aside: `Trusted`, one of its faults, or absent if it makes none. */
  readonly verdict: "Trusted" | CertificateReason | undefined
}

/** What an engine reports, during a call to it or later. Buffers become the listener's. */
export interface EngineEvents {
  /** Bytes for the peer. */
  output(chunks: ReadonlyArray<Uint8Array>): void
  /** The handshake is complete. It comes before the output that would tell the peer so. */
  secured(negotiated: Negotiated): void
  /** Plain bytes from the peer, never empty, in a buffer that holds no other connection's data. */
  data(bytes: Uint8Array): void
  /** No more data will come: after a `close_notify` if `notified`, else after `endInput`. */
  ended(notified: boolean): void
  /** The error's message is shown to users. */
  failed(error: Error): void
  /** `busy` has become false. */
  idle(): void
}

/** One end of one TLS connection. It keeps no reference to the bytes that it is given. */
export interface Engine {
  /** Output is still to come. `write` is not called meanwhile. */
  readonly busy: boolean
  /** Takes bytes from the peer. */
  input(bytes: Uint8Array): void
  /** The stream underneath has ended. */
  endInput(): void
  /** Takes plain bytes for the peer. */
  write(bytes: Uint8Array): void
  /** Sends `close_notify`, after what was written. */
  end(): void
  /** Takes back buffers of `output` and `data`, or their ends, that nothing will look at again. */
  recycle?(chunks: ReadonlyArray<Uint8Array>): void
  destroy(): void
}

/** What else one connection may be given. */
export interface StartOptions {
  /** For a client: a session to offer, which `onTicket` once gave. A provider that resumes none ignores both. */
  readonly ticket?: Uint8Array | undefined
  readonly onTicket?: ((ticket: Uint8Array) => void) | undefined
  /** Takes each line of the key log. */
  readonly onKey?: ((line: string) => void) | undefined
}

/** Starts one end of a connection. A client sends `serverName`, if there is one. */
export type StartEngine = (events: EngineEvents, serverName: string | undefined, options?: StartOptions) => Engine

/** The part of `node:crypto` that revocation lists and PKCS #12 need. Its members may throw. */
export interface Crypto {
  createHash(digest: string): { update(bytes: Uint8Array): { digest(): Uint8Array } }
  createHmac(digest: string, key: Uint8Array): { update(bytes: Uint8Array): { digest(): Uint8Array } }
  pbkdf2Sync(password: Uint8Array, salt: Uint8Array, iterations: number, size: number, digest: string): Uint8Array
  createDecipheriv(
    cipher: string,
    key: Uint8Array,
    iv: Uint8Array
  ): { update(bytes: Uint8Array): Uint8Array; final(): Uint8Array }
  verify(
    digest: string | null,
    data: Uint8Array,
    key: { readonly key: string; readonly padding?: number; readonly saltLength?: number },
    signature: Uint8Array
  ): boolean
}

/** An implementation of TLS: the value of the `Tls` service. No member throws. */
export interface Provider {
  /** Does the work that connections can share, or says why it cannot, in words that hold no secret. */
  prepare(settings: Settings): Result.Result<StartEngine, string>
  /** The certificates that are trusted by default, as PEM. It is asked at each handshake that has no `ca`. */
  roots(): ReadonlyArray<string>
  /** Whether the key in `issuer` made the signature on `certificate`. Both are DER. */
  isSignedBy(certificate: Uint8Array, issuer: Uint8Array): boolean
  sha256(bytes: Uint8Array): Uint8Array
  /** The options that it obeys, or refuses in `prepare`. One that is not listed fails with `InvalidArgument`. */
  readonly supports?: ReadonlyArray<"crl" | "ciphers" | "keyLog"> | undefined
  /** Without it, `crl` and `identityFromPkcs12` fail with `InvalidArgument`. */
  crypto?(): Crypto
}
