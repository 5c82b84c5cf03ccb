/**
 * The sessions that a client may resume. A resumed handshake shows no certificate, so the first one's are kept beside
 * the ticket and judged again, and a session is dropped at the first date that could change the verdict on them.
 */
import type { Negotiated } from "../../TlsProvider.js"
import { totalLength } from "../input/bytes.js"
import { realNow } from "./date.js"
import { Recent } from "./recent.js"

export type Shown = Pick<Negotiated, "chain" | "sent" | "verdict">

interface Saved {
  readonly ticket: Uint8Array
  readonly shown: Shown
  /** By the real date. */
  readonly until: number
}

const mostSessions = 256
const largestSession = 32 * 1024
/** Counted from the full handshake, so that a server proves that it holds its key at least this often. */
const longestMillis = 2 * 60 * 60 * 1000

export type Sessions = Recent<Saved>

export const makeSessions = (): Sessions => new Recent(mostSessions)

/** One handshake's use of the cache. `key` has all that a session must not cross. */
export class Resumption {
  readonly offered: Saved | undefined
  private passed: Omit<Saved, "ticket"> | undefined
  private ticket: Uint8Array | undefined

  constructor(private readonly sessions: Sessions, private readonly key: string) {
    const saved = sessions.get(key)
    this.offered = saved !== undefined && realNow() < saved.until ? saved : undefined
    if (this.offered === undefined) this.forget()
  }

  /** Tickets come before or after the judgement, and are kept only once the peer has passed. */
  readonly onTicket = (ticket: Uint8Array): void => {
    this.ticket = ticket
    this.save()
  }

  pass({ chain, sent, verdict }: Shown, holdsUntil: number): void {
    this.passed = chain === this.offered?.shown.chain
      ? this.offered
      : { shown: { chain, sent, verdict }, until: Math.min(holdsUntil, realNow() + longestMillis) }
    if (this.passed !== this.offered) this.forget()
    this.save()
  }

  forget(): void {
    this.sessions.delete(this.key)
  }

  private save(): void {
    const { passed, ticket } = this
    if (passed === undefined || ticket === undefined) return
    const { chain, sent = [] } = passed.shown
    if (totalLength([ticket, ...chain, ...sent]) <= largestSession) this.sessions.set(this.key, { ...passed, ticket })
  }
}
