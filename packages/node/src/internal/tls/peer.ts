/** What a finished handshake says of the peer. */
import type { SocketError, TlsProvider } from "effect-sockets"
import type { DetailedPeerCertificate, TLSSocket } from "node:tls"
import { runtime } from "../runtime.js"

const reasons: ReadonlyArray<readonly [RegExp, SocketError.CertificateReason]> = [
  [/^CERT_HAS_EXPIRED$/, "Expired"],
  [/^CERT_NOT_YET_VALID$/, "NotActivated"],
  [/^CERT_REVOKED$/, "Revoked"],
  [/SELF_SIGNED|^UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)|^CERT_(UNTRUSTED|SIGNATURE_FAILURE)$/, "UnknownCa"]
]

/** Only a `tls.Server` sets `authorized` on a server's socket, and it does so from this. */
interface Verifying {
  readonly ssl?: { readonly verifyError?: () => { readonly code?: unknown } | null | undefined } | null
}

/**
 * With no verdict, the whole chain is checked above the seam. Deno's is never used: it takes any certificate in `ca`
 * for a root, reads no revocation list, and has one code for most faults. Bun's is used only if it is `Trusted`: it
 * reads no `TRUSTED CERTIFICATE` block.
 */
const verdictOf = (socket: TLSSocket): TlsProvider.Negotiated["verdict"] => {
  const { ssl } = socket as Verifying
  if (runtime === "Deno" || typeof ssl?.verifyError !== "function") return undefined
  const error = ssl.verifyError()
  if (error === null || error === undefined) return "Trusted"
  return runtime === "Bun" ? undefined : reasons.find(([code]) => code.test(String(error.code)))?.[1] ?? "Other"
}

/** Node's guess at the path, which ends in the trusted root if there is one. */
const chainFrom = (leaf: Partial<DetailedPeerCertificate> | null): Array<Uint8Array> => {
  // A root is its own issuer, and a peer with no certificate gives an empty object.
  const chain = new Set([leaf ?? {}])
  for (const { issuerCertificate } of chain) if (issuerCertificate) chain.add(issuerCertificate)
  return [...chain].flatMap(({ raw }) => raw === undefined ? [] : [raw])
}

/** Before Node 26, reading these takes them out of the socket, so it comes last. */
const sentTo = (socket: TLSSocket): Array<Uint8Array> => {
  const all = new Set([socket.getPeerX509Certificate()])
  for (const certificate of all) all.add(certificate?.issuerCertificate)
  return [...all].flatMap((certificate) => certificate ? [certificate.raw] : [])
}

/** `leaf` is the result of `getPeerCertificate(true)`, which is dear, if Node has asked for it already. */
export const readPeer = (
  socket: TLSSocket,
  leaf: Partial<DetailedPeerCertificate> = socket.getPeerCertificate(true)
): Pick<TlsProvider.Negotiated, "chain" | "sent" | "verdict"> => ({
  verdict: verdictOf(socket),
  chain: chainFrom(leaf),
  sent: sentTo(socket)
})

/** The version is the first field of the first field. */
const isBeforeVersionThree = (der: Uint8Array): boolean => {
  const inside = (at: number): number => at + 2 + ((der[at + 1] ?? 0) < 0x80 ? 0 : (der[at + 1] ?? 0) - 0x80)
  return Buffer.compare(der.subarray(inside(inside(0))).subarray(0, 5), Uint8Array.of(0xa0, 3, 2, 1, 2)) !== 0
}

/** Why the handshake does not show that the peer holds its certificate's key, if it does not. */
export const unproven = ([leaf]: ReadonlyArray<Uint8Array>): string | undefined =>
  runtime === "Deno" && leaf !== undefined && isBeforeVersionThree(leaf)
    ? "Deno does not check that a peer holds the key of a certificate older than version 3"
    : undefined
