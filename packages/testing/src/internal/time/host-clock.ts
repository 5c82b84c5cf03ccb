/** The clock of code on a host: the run's own, but for the host's skew. */
import type * as Clock from "#effect/Clock"
import * as Duration from "#effect/Duration"
import type * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import { currentFiber, Timepiece } from "#effect/simulation"
import { callLater, Loop } from "./loop.js"
import { placeOf, type Processor } from "./place.js"
import { millisecond } from "./timers.js"

export class HostClock extends Timepiece {
  constructor(readonly loop: Loop, private readonly processor: Processor) {
    super()
  }

  millis(): number {
    return this.loop.millis()
  }

  nanos(): bigint {
    return this.loop.nanos()
  }

  /** On Effect 3 the fiber that builds a Layer has its clock from then on, wherever it runs. So the fiber is asked. */
  skew(): number {
    const fiber = currentFiber()
    return (fiber === undefined ? this.processor : placeOf(Fibers.contextOf(fiber)).processor)?.skew ?? 0
  }

  sleep(duration: Duration.Duration): Effect.Effect<void> {
    this.loop.onlooker?.sleeping(Duration.toMillis(duration) * millisecond)
    return this.loop.sleep(duration)
  }

  [callLater](millis: number, task: () => void): () => void {
    this.loop.onlooker?.sleeping(millis * millisecond)
    return this.loop[callLater](millis, task)
  }
}

/** The run that a clock belongs to, if any. */
export const loopOf = (clock: Clock.Clock): Loop | undefined =>
  clock instanceof Loop ? clock : clock instanceof HostClock ? clock.loop : undefined
