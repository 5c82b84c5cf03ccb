/** What a `TLSSocket` tells of its handshake, for a connection that this library's TLS protects. */
import type { Connection, SocketError, Tls } from "effect-sockets"
import { X509Certificate } from "node:crypto"

/** OpenSSL's commonest code for each reason. */
const codes: Readonly<Record<SocketError.CertificateReason, string>> = {
  UnknownCa: "UNABLE_TO_VERIFY_LEAF_SIGNATURE",
  BadIdentity: "ERR_TLS_CERT_ALTNAME_INVALID",
  NotActivated: "CERT_NOT_YET_VALID",
  Expired: "CERT_HAS_EXPIRED",
  Revoked: "CERT_REVOKED",
  Insecure: "CERT_REJECTED",
  Other: "INVALID_PURPOSE"
}

export const sessionOf = (connection: Connection.Connection): Tls.Session | undefined =>
  (connection as Partial<Tls.Secured>).tls

/** Each certificate leads to its issuer, and a root to itself. */
const linked = (chain: ReadonlyArray<Tls.Certificate>): object | undefined =>
  chain.reduceRight<object | undefined>((issuerCertificate, { der }) => {
    const x509 = new X509Certificate(der)
    const legacy = x509.toLegacyObject()
    const issuer = issuerCertificate ?? (x509.issuer === x509.subject ? legacy : undefined)
    return issuer === undefined ? legacy : Object.assign(legacy, { issuerCertificate: issuer })
  }, undefined)

/** As in Node, a certificate that was let pass in spite of a failed check is not `authorized`. */
export const secureMembers = (session: Tls.Session): object => {
  const { alpn, cipher, excused: [failed] = [], peerCertificate, peerChain, serverName, version } = session
  const getPeerX509Certificate = (): X509Certificate | undefined =>
    peerCertificate && new X509Certificate(peerCertificate.der)
  return {
    encrypted: true,
    authorized: peerCertificate !== undefined && failed === undefined,
    authorizationError: peerCertificate === undefined
      ? "UNABLE_TO_GET_ISSUER_CERT"
      : failed === undefined
      ? null
      : codes[failed],
    alpnProtocol: alpn ?? false,
    servername: serverName ?? false,
    getProtocol: () => version,
    getCipher: () => ({ name: cipher, standardName: cipher, version }),
    getPeerX509Certificate,
    getPeerCertificate: (detailed?: boolean) =>
      (detailed === true ? linked(peerChain) : getPeerX509Certificate()?.toLegacyObject()) ?? {}
  }
}
