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

/** Starts one end of a connection. A client sends `serverName`, if there is one. */
export type StartEngine = (events: EngineEvents, serverName: string | undefined) => Engine

/** An implementation of TLS: the value of the `Tls` service. No member throws. */
export interface Provider {
  /** Does the work that connections can share, or says why it cannot, in words that hold no secret. */
  prepare(settings: Settings): Result.Result<StartEngine, string>
  /** The certificates that are trusted by default, as PEM. */
  roots(): ReadonlyArray<string>
  /** Whether the key in `issuer` made the signature on `certificate`. Both are DER. */
  isSignedBy(certificate: Uint8Array, issuer: Uint8Array): boolean
  sha256(bytes: Uint8Array): Uint8Array
}
