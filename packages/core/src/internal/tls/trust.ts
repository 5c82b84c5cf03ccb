/**
 * Every reason to refuse a certificate.
 *
 * A provider's `Trusted` is final, but for the name, the minimum of strength, a common name under name constraints, and
 * the root's own revocation list.
 * Any other verdict is one fault of several: "expired" may hide "signed by nobody". So the whole path is then checked
 * here by OpenSSL's rules, as it is where there is no verdict, and what cannot be checked is a fault.
 */
import type { CertificateReason } from "../../SocketError.js"
import type { Negotiated } from "../../TlsProvider.js"
import { quote } from "../input/arguments.js"
import { parseIp } from "../input/ip.js"
import type { Anchors } from "./anchors.js"
import { type Crl, standingOf } from "./crl.js"
import { hostNames, isFor } from "./hosts.js"
import { buildPath, isSelfSigned, type Path, type Search } from "./path.js"
import type { Side, X509 } from "./x509.js"

/** What one side trusts. */
export interface Trust {
  readonly anchors: () => Anchors
  /** If there are any, each certificate on a path needs one from its issuer. */
  readonly lists: ReadonlyArray<Crl>
  readonly isSignedBy: (certificate: Uint8Array, issuer: Uint8Array) => boolean
}

/** What a peer showed, and what it must be. */
export interface Claim extends Search {
  readonly verdict: Negotiated["verdict"]
  /** The name that it must have, if any: lower-case ASCII with no final dot, or an IP address. */
  readonly name: string | undefined
}

export interface Fault {
  readonly reason: CertificateReason
  readonly detail: string
}

/** The words for each fault that was found. */
type Found = Partial<Record<CertificateReason, string | false | undefined>>

/** In the order in which they are listed, with the words for one that only the provider found. */
const reasons: ReadonlyArray<readonly [CertificateReason, string]> = [
  ["UnknownCa", "no trusted authority vouches for it"],
  ["BadIdentity", "it is for another name"],
  ["NotActivated", "a certificate above it is outside its dates"],
  ["Expired", "a certificate above it is outside its dates"],
  ["Revoked", "it, or a certificate above it, has been revoked"],
  ["Insecure", "a key or a signature in its chain is too weak"],
  ["Other", "its chain does not allow this use, or has a constraint that cannot be checked"]
]
const words = Object.fromEntries(reasons) as Record<CertificateReason, string>

/** Only the top of a path gets a root's allowances: whoever asks for a certificate can ask for its issuer's name. */
const isRoot = ({ end, steps }: Path, step: X509): boolean => step === steps.at(-1) && end !== "unknown"

const weakness = (steps: ReadonlyArray<X509>, isTop: (step: X509) => boolean): string | false =>
  steps.some((step) => step.key.isWeak || (step.signature.isWeak && !isTop(step))) && words.Insecure

/** What is left to check of a chain that the provider trusts. No signature is looked at. */
const beyondProvider = ({ issuers, leaf, name }: Claim, path: Path, listed: Found): Found => {
  // If the provider knows a root that we do not, any of the issuers may be on its path.
  const steps = path.end === "unknown" ? [...path.steps, ...issuers] : path.steps
  // OpenSSL holds a common name to name constraints only if it looks like a plain host name, as `*.a.test` and `db` do not.
  const byCommonName = name !== undefined && leaf.dnsNames.length === 0 && parseIp(name) === undefined &&
    isFor(leaf, name)
  return {
    Revoked: listed.Revoked,
    Insecure: weakness(steps, (step) => isRoot(path, step) || isSelfSigned(step)),
    Other: byCommonName && steps.slice(1).some((step) => step.hasNameConstraints)
      ? "it has only a common name, and an authority above it has name constraints"
      : listed.Other
  }
}

/** Where a signature on the path fails, nobody vouches for it, and its other faults are those of the real signers. */
const verified = (claim: Claim, path: Path, trust: Trust): Path => {
  const signs = (certificate: X509, issuer: X509): boolean => trust.isSignedBy(certificate.der, issuer.der)
  const holds = path.steps.every((issuer, i) => i === 0 || signs(path.steps[i - 1] ?? issuer, issuer))
  if (holds && path.end !== "unknown") return path
  const { steps } = holds ? path : buildPath(claim, trust.anchors(), signs)
  const top = steps.at(-1) ?? claim.leaf
  return { steps, end: isSelfSigned(top) && signs(top, top) ? "self-made" : "unknown" }
}

const isMisused = (path: Path, side: Side): boolean =>
  path.steps.some((step, i, steps) => {
    if (step.isOpaque || (step.key.hasOwnCurve && steps.length > 1)) return true
    // A block that trusts a certificate for a purpose overrides what the certificate says of that.
    const isExempt = path.end === "trusted" && isRoot(path, step)
    if (i === 0) return !step.mayBe[side] && !isExempt
    const below = steps.slice(1, i).filter(({ issuer, subject }) => issuer.key !== subject.key).length
    return step.hasNameConstraints || below > step.pathLength || (!step.vouchesFor[side] && !isExempt) ||
      !(step.mayIssue === "anywhere" || (step.mayIssue === "as root" && isRoot(path, step)))
  })

const revocation = ({ steps }: Path, { lists }: Trust, now: number): Found => {
  const standings = lists.length === 0 ? [] : steps.map((step, i) => ({
    step,
    ...standingOf(step, steps[i + 1] ?? (isSelfSigned(step) ? step : undefined), lists, now)
  }))
  const doubtful = standings.find(({ doubt }) => doubt !== undefined)
  return {
    Revoked: standings.some(({ isRevoked }) => isRevoked) && words.Revoked,
    Other: doubtful && `the revocation list of ${quote(doubtful.step.issuer.text)} ${doubtful.doubt}`
  }
}

/** OpenSSL 3.0 holds a self-signed root to its own list and 3.6 does not, so it is done here for both. */
const rootRevocation = (claim: Claim, path: Path, trust: Trust): Found => {
  if (trust.lists.length === 0) return {}
  const { end, steps } = verified(claim, path, trust)
  return revocation({ end, steps: steps.slice(-1).filter(isSelfSigned) }, trust, claim.now)
}

const wholeCheck = ({ leaf, now, side }: Claim, path: Path, trust: Trust): Found => {
  // OpenSSL does not look at the dates of a trusted certificate that is not self-signed.
  const dated = path.steps.filter((step) => !isRoot(path, step) || isSelfSigned(step))
  const outside = (
    reason: CertificateReason,
    what: string,
    time: number,
    holds: (step: X509) => boolean
  ): string | false => holds(leaf) ? `it ${what} ${new Date(time).toISOString()}` : dated.some(holds) && words[reason]
  const listed = revocation(path, trust, now)
  return {
    UnknownCa: (path.end === "unknown" || path.end === "self-made") &&
      `no trusted authority vouches for its issuer, ${quote(leaf.issuer.text)}`,
    NotActivated: outside("NotActivated", "is not valid until", leaf.notBefore, (step) => now < step.notBefore),
    Expired: outside("Expired", "expired at", leaf.notAfter, (step) => now > step.notAfter),
    Revoked: listed.Revoked,
    Insecure: weakness(path.steps, (step) => isRoot(path, step)),
    Other: path.end === "rejected" || isMisused(path, side) ? words.Other : listed.Other
  }
}

export interface Finding {
  readonly faults: ReadonlyArray<Fault>
  /** The next date on the path or in a list, at which the faults could change. */
  readonly holdsUntil: number
}

export const examine = (claim: Claim, trust: Trust): Finding => {
  const { issuers, leaf, name, now, verdict } = claim
  const path = buildPath(claim, trust.anchors())
  const found = verdict === "Trusted"
    ? beyondProvider(claim, path, rootRevocation(claim, path, trust))
    : wholeCheck(claim, verified(claim, path, trust), trust)
  found.BadIdentity = name !== undefined && !isFor(leaf, name) &&
    `it is for ${quote([...hostNames(leaf), ...leaf.ipAddresses].join(", "))}, not ${quote(name)}`
  // Node has no code for a weak key, and so calls it `Other`.
  const isExplained = verdict === "Other" && Boolean(found.Insecure)
  const dates = [
    ...[...path.steps, ...issuers].flatMap(({ notAfter, notBefore }) => [notBefore, notAfter]),
    ...trust.lists.flatMap(({ nextUpdate, thisUpdate }) => [thisUpdate, nextUpdate])
  ]
  return {
    faults: reasons.flatMap(([reason, plain]) => {
      const detail = found[reason] || (reason === verdict && !isExplained && plain)
      return detail ? [{ reason, detail }] : []
    }),
    holdsUntil: dates.reduce((soonest, date) => date >= now ? Math.min(soonest, date) : soonest, Infinity)
  }
}
