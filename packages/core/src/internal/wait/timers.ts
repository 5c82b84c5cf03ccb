/** The one timer behind a clock's alarms. */
import type * as Clock from "#effect/Clock"
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"

export interface Timer {
  /** Whether it is set. */
  readonly running: boolean
  /** Rings once, after `millis`, in place of what it was set to. `fiber` is the one that asks, unless a ring does. */
  set(millis: number, fiber: Fibers.AnyFiber | undefined): void
  /** Says whether anybody waits for it. While nobody does, it keeps no process alive and no virtual time moving. */
  hold(needed: boolean): void
}

/** `slept` tells that the time which was asked for has surely passed on the clock. */
type Ring = (slept: boolean) => void

/** A timer's handle on Node, Bun and Deno. Elsewhere it is a number. */
interface Handle {
  ref?(): unknown
  unref?(): unknown
}

/** Past this, `setTimeout` would ring at once. */
const longestTimeout = 2 ** 31 - 1

/**
 * For the system's clock, whose sleep is a `setTimeout`. Here that is called directly, because it can then be left to run
 * out when nobody waits, and be there for the next wait.
 */
export class SystemTimer implements Timer {
  private pending: { readonly handle: Handle; readonly source: unknown; readonly clear: () => void } | undefined

  constructor(private readonly ring: Ring) {}

  /** A test may have swapped the global timers since, and one of the old kind may never ring. */
  get running(): boolean {
    return this.pending?.source === setTimeout
  }

  set(millis: number): void {
    this.stop()
    const clear = clearTimeout
    const id = setTimeout(() => {
      this.pending = undefined
      this.ring(false)
    }, Math.min(Math.ceil(millis), longestTimeout))
    this.pending = { handle: Object(id) as Handle, source: setTimeout, clear: () => clear(id) }
  }

  hold(needed: boolean): void {
    const handle = this.pending?.handle
    if (needed) handle?.ref?.()
    else if (handle?.unref === undefined) this.stop()
    else handle.unref()
  }

  private stop(): void {
    this.pending?.clear()
    this.pending = undefined
  }
}

/** The simulator's clocks have this, by this key. It calls `task` after `millis`, and gives the way to call that off. */
const callLater: unique symbol = Symbol.for("effect-sockets/callLater")
type CallLater = (millis: number, task: () => void) => () => void

export const callLaterOf = (clock: Clock.Clock & { readonly [callLater]?: CallLater }): CallLater | undefined =>
  clock[callLater]?.bind(clock)

/** For a clock that can call back. That takes no fiber, which a paused host would hold up for all who share the clock. */
export class CallingTimer implements Timer {
  private cancel: (() => void) | undefined

  constructor(private readonly ring: Ring, private readonly callLater: CallLater) {}

  get running(): boolean {
    return this.cancel !== undefined
  }

  set(millis: number): void {
    this.cancel?.()
    this.cancel = this.callLater(millis, () => {
      this.cancel = undefined
      this.ring(true)
    })
  }

  hold(needed: boolean): void {
    if (needed) return
    this.cancel?.()
    this.cancel = undefined
  }
}

/** For any other clock: a fiber that sleeps on it. */
export class SleepingTimer implements Timer {
  private sleep: { fiber: Fibers.AnyFiber | undefined } | undefined
  /** How the fiber that last set it runs. */
  private runtime: Fibers.Runtime<never> | undefined
  private needed = false
  private checking = false

  /** `soon` runs a task after the fibers that are ready. */
  constructor(
    private readonly ring: Ring,
    private readonly clock: Clock.Clock,
    private readonly soon: (task: () => void) => void
  ) {}

  get running(): boolean {
    return this.sleep !== undefined
  }

  set(millis: number, fiber: Fibers.AnyFiber | undefined): void {
    this.stop()
    if (fiber !== undefined) this.runtime = Fibers.runtimeOf(fiber)
    if (this.runtime === undefined) return
    const sleep: NonNullable<typeof this.sleep> = this.sleep = { fiber: undefined }
    const ring = (): void => {
      if (this.sleep !== sleep) return
      this.sleep = undefined
      this.ring(true)
    }
    const sleeping = Effect.interruptible(Effect.map(this.clock.sleep(Duration.millis(millis)), ring))
    sleep.fiber = Fibers.runFork(this.runtime, sleeping)
  }

  /** A fiber that has been woken mostly waits again at once, so the sleep is ended only after it has had its turn. */
  hold(needed: boolean): void {
    this.needed = needed
    if (needed || this.checking) return
    this.checking = true
    this.soon(this.check)
  }

  private readonly check = (): void => {
    this.checking = false
    if (this.needed) return
    this.stop()
    this.runtime = undefined
  }

  private stop(): void {
    const fiber = this.sleep?.fiber
    this.sleep = undefined
    if (fiber !== undefined) Fibers.interruptSoon(fiber)
  }
}
