/**
 * The path that OpenSSL would build from a certificate towards a root. It goes by names and key identifiers, takes a
 * trusted issuer before one that the peer sent, and never goes back on a choice. Signatures are checked afterwards.
 */
import type { Anchors } from "./anchors.js"
import { sameBytes } from "./der.js"
import { claims, type Side, type X509 } from "./x509.js"

/** The most certificates on a path, its root included. */
export const longestPath = 10

export interface Path {
  readonly steps: ReadonlyArray<X509>
  /** What the trusted certificates say of its last step. One that is `self-made` is unknown, and did sign itself. */
  readonly end: "root" | "trusted" | "rejected" | "unknown" | "self-made"
}

export const isSelfSigned = (certificate: X509): boolean => claims(certificate, certificate)

/** The first that is within its dates, or else the last to expire. */
const best = (candidates: ReadonlyArray<X509>, now: number): X509 | undefined =>
  candidates.find(({ notAfter, notBefore }) => now >= notBefore && now <= notAfter) ??
    candidates.toSorted((a, b) => b.notAfter - a.notAfter)[0]

export interface Search {
  readonly leaf: X509
  /** The other certificates that the peer showed. */
  readonly issuers: ReadonlyArray<X509>
  readonly side: Side
  readonly now: number
}

/** `mayFollow` can rule out a step. */
export const buildPath = (
  { issuers, leaf, now, side }: Search,
  anchors: Anchors,
  mayFollow: (certificate: X509, issuer: X509) => boolean = () => true
): Path => {
  const steps = [leaf]
  let isInStore = false
  for (let last = leaf;;) {
    const isNext = (candidate: X509): boolean =>
      claims(last, candidate) && !steps.some(({ der }) => sameBytes(der, candidate.der)) && mayFollow(last, candidate)
    const named = anchors.get(last.issuer.key) ?? []
    if (isSelfSigned(last)) {
      const anchor = named.find(({ certificate }) => sameBytes(certificate.der, last.der))
      return { steps, end: anchor === undefined ? "unknown" : anchor.word[side] ?? "root" }
    }
    const trusted = best(named.map(({ certificate }) => certificate).filter(isNext), now)
    const next = trusted ?? (isInStore ? undefined : best(issuers.filter(isNext), now))
    if (next === undefined || steps.length === longestPath) return { steps, end: "unknown" }
    steps.push(last = next)
    isInStore = trusted !== undefined
    const word = named.find(({ certificate }) => certificate === trusted)?.word[side]
    if (word !== undefined) return { steps, end: word }
  }
}
