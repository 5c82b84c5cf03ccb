/** How a handler learns that its service has begun to drain. */
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { Signal } from "../wait/signal.js"
import { until } from "../wait/waiting.js"

export class Drain {
  private readonly start = new Signal()
  /** The signal is given only once, so this is woken at any time after it too. */
  readonly begun: Effect.Effect<void> = until(this.start.next())

  begin(): void {
    this.start.notify()
  }
}

/** It is in the context of every handler. */
export class CurrentDrain extends Context.Service<CurrentDrain, Drain>()("effect-sockets/Service/CurrentDrain") {}

export const draining: Effect.Effect<void> = Effect.flatMap(
  Effect.serviceOption(CurrentDrain),
  (drain) => Option.isSome(drain) ? drain.value.begun : until(() => () => {})
)
