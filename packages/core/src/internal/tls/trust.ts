/**
 * Every reason to refuse a certificate.
 *
 * OpenSSL, as Node drives it, reports only the last fault that it found: "expired" may hide "signed by nobody". So once
 * a provider reports any fault, the whole path is built and checked again here, and what cannot be checked is a fault.
 */
import type { CertificateReason } from "../../SocketError.js"
import type { Negotiated } from "../../TlsProvider.js"
import { formatIp, parseIp } from "../input/ip.js"
import type { X509 } from "./x509.js"

/** What one side trusts. */
export interface Trust {
  readonly anchors: () => ReadonlyArray<X509>
  readonly isSignedBy: (certificate: Uint8Array, issuer: Uint8Array) => boolean
}

/** What a peer showed, and what it must be. */
export interface Claim {
  readonly leaf: X509
  readonly issuers: ReadonlyArray<X509>
  readonly verdict: Negotiated["verdict"]
  readonly side: "client" | "server"
  /** The name that it must have, if any: lower-case ASCII with no final dot, or an IP address. */
  readonly name: string | undefined
  readonly now: number
}

/** The most certificates on a path, its root included. */
export const longestPath = 10

const lowerAscii = (text: string): string => text.replace(/[A-Z]/g, (letter) => letter.toLowerCase())

/** RFC 9525 section 6.3: a wildcard is the whole first label, and stands for exactly one. `*.com` matches nothing. */
const matches = (pattern: string, name: string): boolean => {
  if (!pattern.startsWith("*.")) return pattern === name
  const dot = name.indexOf(".")
  return dot > 0 && pattern.includes(".", 2) && pattern.slice(1) === name.slice(dot)
}

/** The host names of a certificate. As in OpenSSL, the common name counts only where there is no other. */
export const hostNames = ({ dnsNames, subject: { commonName } }: X509): ReadonlyArray<string> =>
  dnsNames.length > 0 || commonName === undefined ? dnsNames : [commonName]

export const isFor = (certificate: X509, name: string): boolean => {
  const ip = parseIp(name)
  return ip === undefined
    ? hostNames(certificate).some((pattern) => matches(lowerAscii(pattern), lowerAscii(name)))
    : certificate.ipAddresses.includes(formatIp(ip.bytes))
}

const same = (a: X509, b: X509): boolean => a.der.length === b.der.length && a.der.every((byte, i) => byte === b.der[i])

/** Follows signatures from the leaf towards a trusted root, preferring trusted issuers, and then current ones. */
const buildPath = ({ issuers, leaf, now }: Claim, trust: Trust): { path: Array<X509>; trusted: boolean } => {
  const anchors = trust.anchors()
  const isStale = ({ notAfter, notBefore }: X509): number => Number(now < notBefore || now > notAfter)
  const candidates = [anchors, issuers].flatMap((group) => group.toSorted((a, b) => isStale(a) - isStale(b)))
  const path = [leaf]
  for (let last = leaf;;) {
    if (last.isSelfIssued && anchors.some((anchor) => same(anchor, last))) return { path, trusted: true }
    const next = path.length === longestPath ?
      undefined :
      candidates.find((candidate) =>
        candidate.subject.key === last.issuer.key && !path.some((step) => same(step, candidate)) &&
        trust.isSignedBy(last.der, candidate.der)
      )
    if (next === undefined) return { path, trusted: false }
    path.push(last = next)
  }
}

export const reasonsToRefuse = (claim: Claim, trust: Trust): Array<CertificateReason> => {
  const { leaf, name, now, side, verdict } = claim
  // OpenSSL holds a common name to an authority's name constraints only if it looks like a plain host name, which
  // `*.bank.test` and `db` do not. So its word is not enough for a certificate that has no other name.
  const byCommonName = name !== undefined && leaf.dnsNames.length === 0 && parseIp(name) === undefined &&
    isFor(leaf, name)
  const vouched = verdict === "Trusted" && !byCommonName
  const { path, trusted } = vouched ? { path: [leaf], trusted: true } : buildPath(claim, trust)
  // Only the top of a path gets a root's allowances: whoever asks for a certificate can ask for its issuer's name.
  const isRoot = (step: X509): boolean => step.isSelfIssued && step === path.at(-1)
  const mayIssue = (step: X509): boolean => step.isAuthority || (step.isLegacy && isRoot(step))
  const isMisused = (step: X509, index: number): boolean =>
    step.isOpaque || !step.sides[side] ||
    (index === 0 ? !step.canHandshake : !mayIssue(step) || index - 1 > step.pathLength)
  const found: ReadonlyArray<readonly [CertificateReason, boolean]> = [
    ["UnknownCa", !trusted],
    ["BadIdentity", name !== undefined && !isFor(leaf, name)],
    ["NotActivated", path.some((step) => now < step.notBefore)],
    ["Expired", path.some((step) => now > step.notAfter)],
    // Only a provider can know.
    ["Revoked", false],
    ["Insecure", path.some((step) => step.hasWeakKey || (step.hasWeakSignature && !isRoot(step)))],
    ["Other", !vouched && path.some(isMisused)]
  ]
  return found.filter(([reason, holds]) => holds || reason === verdict).map(([reason]) => reason)
}
