/** Logging what a peer can cause, at a rate that a peer cannot raise. */
import type * as Clock from "#effect/Clock"
import * as Effect from "#effect/Effect"
import { Signal } from "../wait/signal.js"
import { steadyMillis, until } from "../wait/waiting.js"

const linesPerPeriod = 10
const periodMillis = 10_000

/** One kind of line. A period starts with its first line, and at its end one more says how many were left out. */
export class LimitedLog {
  private periodEnd = -Infinity
  private written = 0
  private leftOut = 0
  private readonly overflow = new Signal()

  /** `what` is what the lines are about, in the plural. */
  constructor(
    private readonly clock: Clock.Clock,
    private readonly log: (...message: ReadonlyArray<unknown>) => Effect.Effect<void>,
    private readonly what: string
  ) {}

  write(...message: ReadonlyArray<unknown>): Effect.Effect<void> {
    return Effect.suspend(() => {
      const now = steadyMillis(this.clock)
      if (now >= this.periodEnd) {
        this.periodEnd = now + periodMillis
        this.written = 0
      }
      if (this.written++ < linesPerPeriod) return this.log(...message)
      if (this.leftOut++ === 0) this.overflow.notify()
      return Effect.void
    })
  }

  /** Says now how many lines have been left out, if any. */
  readonly summary: Effect.Effect<void> = Effect.suspend(() => {
    const { leftOut } = this
    this.leftOut = 0
    return leftOut === 0 ? Effect.void : this.log(`Left ${leftOut} more ${this.what} out of the log`)
  })

  /** Writes the summaries as periods end, for ever. */
  readonly summarise: Effect.Effect<never> = Effect.suspend(() =>
    this.leftOut === 0
      ? this.overflow.wait()
      : Effect.andThen(until(() => () => {}, Math.max(0, this.periodEnd - steadyMillis(this.clock))), this.summary)
  ).pipe(Effect.forever, Effect.interruptible)
}

/** A service's default logs. Each has its own limit, so that what peers do cannot crowd out a defect. */
export type ServiceLogs = Readonly<Record<"failures" | "defects" | "drops", LimitedLog>>

export const serviceLogs = (clock: Clock.Clock): ServiceLogs => ({
  failures: new LimitedLog(clock, Effect.logWarning, "failures of handlers"),
  defects: new LimitedLog(clock, Effect.logError, "defects of handlers"),
  drops: new LimitedLog(clock, Effect.logWarning, "connections that the service's Stream dropped")
})
