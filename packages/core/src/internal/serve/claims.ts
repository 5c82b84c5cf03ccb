/**
 * Connections that a listener has given to a service's Stream, and that have not come out of its other end.
 *
 * A Stream does not say when it drops an element. So one counts as dropped when the listener has been pulled again and
 * the service has then waited `timeout` for it, not counting the time in which no worker wanted it.
 */
import type * as Clock from "#effect/Clock"
import * as Effect from "#effect/Effect"
import type { Core } from "../socket/core.js"
import { Signal } from "../wait/signal.js"
import { steadyMillis } from "../wait/waiting.js"
import type { LimitedLog } from "./logs.js"

/** Past this many, the oldest counts as dropped. */
const maxUnclaimed = 4096

interface Entry {
  readonly order: number
  /** In idle time. Infinite until its listener is pulled again. */
  deadline: number
}

export class Claims {
  private readonly entries = new Map<Core, Entry>()
  private readonly changes = new Signal()
  private readonly dropped: Array<Core> = []
  private count = 0
  private idleBefore = 0
  private idleSince: number | undefined
  /** The sweeper has no deadline to wake it. */
  private asleep = false

  constructor(
    private readonly clock: Clock.Clock,
    private readonly timeout: number,
    private readonly log: LimitedLog
  ) {}

  /** How long the service has waited for its Stream, in all. */
  private get idleTime(): number {
    return this.idleBefore + (this.idleSince === undefined ? 0 : steadyMillis(this.clock) - this.idleSince)
  }

  setIdle(idle: boolean): void {
    this.idleBefore = this.idleTime
    this.idleSince = idle ? steadyMillis(this.clock) : undefined
    if (idle && this.asleep && this.entries.size > 0) this.changes.notify()
  }

  add(client: Core): void {
    const [oldest] = this.entries.keys()
    if (oldest !== undefined && this.entries.size >= maxUnclaimed) this.drop(oldest)
    this.entries.set(client, { order: this.count++, deadline: Infinity })
    client.closing.onClose(() => this.entries.delete(client))
  }

  /** The listener has been asked for the one after this. */
  pass(client: Core): void {
    const entry = this.entries.get(client)
    if (entry === undefined) return
    entry.deadline = this.idleTime + this.timeout
    if (this.asleep) this.changes.notify()
  }

  claim(client: Core): void {
    const claimed = this.entries.get(client)
    if (claimed === undefined) return
    this.entries.delete(client)
    // Those behind it may have been queueing, so their time starts again.
    for (const entry of this.entries.values()) {
      if (entry.order > claimed.order && entry.deadline < Infinity) entry.deadline = this.idleTime + this.timeout
    }
  }

  private drop(client: Core): void {
    this.dropped.push(client)
    client.close()
    this.changes.notify()
  }

  /** Closes dropped connections as their time runs out, for ever. */
  readonly sweep: Effect.Effect<never> = Effect.forever(Effect.suspend(() => {
    const now = this.idleTime
    let next = Infinity
    for (const [client, { deadline }] of this.entries) {
      if (deadline <= now) this.drop(client)
      else if (this.idleSince !== undefined) next = Math.min(next, deadline)
    }
    this.asleep = next === Infinity
    const warnings = this.dropped.splice(0).map(({ remoteAddress }) =>
      this.log.write(
        `Closed the connection from ${String(remoteAddress)}, which the service's Stream dropped or held too long. ` +
          "To turn a client away, close it or use the admit option."
      )
    )
    return Effect.all([...warnings, this.changes.wait(next - now)], { discard: true })
  }))

  closeAll(): void {
    for (const client of this.entries.keys()) client.close()
  }
}
