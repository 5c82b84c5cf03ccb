/** The judgement of a peer's certificates: the checks, the waivers, and the `accept` callback. */
import * as Effect from "#effect/Effect"
import type { CertificateReason } from "../../SocketError.js"
import type { Certificate, Options } from "../../Tls.js"
import { describe } from "./certificates.js"
import { realNow } from "./date.js"
import { longestPath } from "./path.js"
import type { Shown } from "./sessions.js"
import type { Prepared } from "./settings.js"
import { examine } from "./trust.js"

export interface Terms {
  readonly prepared: Prepared
  readonly options: Options
  /** The name that the peer must have. */
  readonly name: string | undefined
}

export interface Passed {
  readonly chain: ReadonlyArray<Certificate>
  /** The checks that failed all the same. */
  readonly excused: ReadonlyArray<CertificateReason>
  /** The real date until which the checks would give the same result. */
  readonly holdsUntil: number
}

export const judge = <E>(
  { name, options, prepared }: Terms,
  { chain: claimed, sent = [], verdict }: Shown,
  refuse: (reasons: ReadonlyArray<CertificateReason>, detail: string) => Effect.Effect<never, E>
): Effect.Effect<Passed, E> => {
  if (claimed.length === 0) {
    return prepared.needsCertificate
      ? refuse(["Other"], "the peer sent none")
      : Effect.succeed({ chain: [], excused: [], holdsUntil: Infinity })
  }
  const [leaf, ...rest] = claimed.map(prepared.readCertificate)
  if (leaf === undefined) return refuse(["Other"], "it cannot be read")
  const above = rest.filter((issuer) => issuer !== undefined)
  const issuers = [...sent.slice(1).flatMap((der) => prepared.readCertificate(der) ?? []), ...above]
  const side = prepared.side === "client" ? "server" : "client"
  const { faults: all, holdsUntil } = examine({ leaf, issuers, verdict, side, name, now: realNow() }, prepared.trust)
  const faults = all.filter(({ reason }) => !prepared.waived.includes(reason))
  const reasons = faults.map(({ reason }) => reason)
  const certificate = describe(leaf)
  const chain = [certificate, ...above.slice(0, longestPath - 1).map(describe)]
  const answer = options.accept === undefined
    ? reasons.length === 0
    : options.accept({ certificate, chain, reasons: [...reasons] })
  const decision: Effect.Effect<unknown> = Effect.isEffect(answer) ? answer : Effect.succeed(answer)
  return Effect.flatMap(decision, (accepted) => {
    // Exactly `true`: the promise of an `async` callback must not pass for a yes.
    if (accepted === true) return Effect.succeed({ chain, excused: all.map(({ reason }) => reason), holdsUntil })
    return reasons.length === 0
      ? refuse(["Other"], "the accept callback refused it")
      : refuse(reasons, faults.map(({ detail, reason }) => `${detail} (${reason})`).join("; "))
  })
}
