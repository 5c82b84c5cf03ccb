/** Whether a service takes clients, over time. The values alternate, so a count of changes is their whole history. */
import * as Effect from "#effect/Effect"
import type * as Option from "#effect/Option"
import * as Stream from "#effect/Stream"
import { streamOf } from "#effect/streams"
import { Signal } from "../wait/signal.js"

export class Activity {
  /** Odd while it is active. */
  private count = 0
  private ended = false
  private readonly signal = new Signal()

  set(active: boolean): void {
    if (active === (this.count % 2 === 1)) return
    this.count++
    this.signal.notify()
  }

  end(): void {
    this.ended = true
    this.set(false)
    this.signal.notify()
  }

  readonly changes: Stream.Stream<boolean> = Stream.suspend(() => {
    let next = this.count
    const pull: Effect.Effect<Option.Option<boolean>> = Effect.suspend(() => {
      if (next <= this.count) return Effect.succeedSome(next++ % 2 === 1)
      return this.ended ? Effect.succeedNone : Effect.andThen(this.signal.wait(), pull)
    })
    return streamOf(pull)
  })
}
