/** How a handler learns that its service has begun to drain. */
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { Readable } from "../../Driver.js"
import type { Core } from "../socket/core.js"
import { Signal } from "../wait/signal.js"
import { type Subscribe, until } from "../wait/waiting.js"

/** A client that has only just connected has its first bytes on the way. */
const newcomerMillis = 100

/** A connection on which the client must speak first, and has not finished. */
interface Opening {
  readonly core: Core
  readonly heard: () => boolean
  dismissed: boolean
}

export class Drain {
  readonly openings: Set<Opening> = new Set()
  private readonly start = new Signal()
  /** The signal is given only once, so this wakes at any time after it too. `NodeHttp` calls it, and so needs no fiber. */
  readonly onBegin: Subscribe = this.start.next()
  readonly begun: Effect.Effect<void> = until(this.onBegin)

  begin(): void {
    this.start.notify()
  }

  /** Closes the openings whose clients have said nothing, and so have nothing to lose. */
  readonly dismissSilent: Effect.Effect<void> = Effect.map(Effect.sleep(newcomerMillis), () => {
    for (const opening of this.openings) {
      const { core } = opening
      opening.dismissed = !core.closed && !opening.heard() && (core.handle.poll() & Readable) === 0
      if (opening.dismissed) core.close()
    }
  })
}

/** It is in the context of every handler. `NodeHttp` finds it by this key. */
export class CurrentDrain extends Context.Service<CurrentDrain, Drain>()("effect-sockets/Service/CurrentDrain") {}

export const draining: Effect.Effect<void> = Effect.flatMap(
  Effect.serviceOption(CurrentDrain),
  (drain) => Option.isSome(drain) ? drain.value.begun : until(() => () => {})
)

/** Runs what a wrapper of handlers reads first. A drain interrupts it if the client has not been `heard` at all. */
export const unlessSilent = <A, E, R>(
  core: Core,
  heard: () => boolean,
  open: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  Effect.flatMap(Effect.serviceOption(CurrentDrain), (drain) => {
    if (Option.isNone(drain)) return open
    const { openings } = drain.value
    const opening: Opening = { core, heard, dismissed: false }
    return Effect.acquireUseRelease(
      Effect.sync(() => openings.add(opening)),
      () => Effect.catch(open, (error) => opening.dismissed ? Effect.interrupt : Effect.fail(error)),
      () => Effect.sync(() => openings.delete(opening))
    )
  })
