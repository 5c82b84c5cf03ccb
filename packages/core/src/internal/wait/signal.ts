import type * as Effect from "#effect/Effect"
import { Roster } from "./roster.js"
import { type Subscribe, until } from "./waiting.js"

/** Tells those who wait that some mutable state has changed, so that they look at it again. */
export class Signal {
  private epoch = 0
  private readonly waiters = new Roster<() => void>()

  notify(): void {
    this.epoch = (this.epoch + 1) | 0
    if (this.waiters.size === 0) return
    const waiters = this.waiters.members
    for (const place of this.waiters.places) this.waiters.remove(place)
    for (const wake of waiters) wake()
  }

  /** A subscription to any change from now on, even one that comes before it is taken up. */
  next(): Subscribe {
    const { epoch } = this
    return (wake) => {
      const place = this.epoch === epoch ? this.waiters.add(wake) : void wake()
      return () => void (place && this.waiters.remove(place))
    }
  }

  /** Waits for a change from now on, or for `millis`. */
  wait(millis?: number): Effect.Effect<void> {
    return until(this.next(), millis)
  }
}

/** One call of `wake`, for whichever comes first. */
export const anyOf = (subscriptions: ReadonlyArray<Subscribe>): Subscribe => (wake) => {
  const cancels: Array<() => void> = []
  let woken = false
  const cancel = (): void => cancels.splice(0).forEach((cancel) => cancel())
  const once = (): void => {
    if (woken) return
    woken = true
    cancel()
    wake()
  }
  for (const subscribe of subscriptions) if (!woken) cancels.push(subscribe(once))
  return cancel
}
