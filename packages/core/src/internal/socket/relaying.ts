/** Copying both ways between two sockets, so that each peer sees what it would have seen of the other directly. */
import * as Effect from "#effect/Effect"
import type { WriteError } from "../../SocketError.js"
import type { Core } from "./core.js"
import { pipeCores } from "./piping.js"

/** One way may be silent for as long as the other is not. */
const oneWay = (from: Core, to: Core): Effect.Effect<void, WriteError> =>
  Effect.suspend(() => {
    const before = from.output.count
    return Effect.catchTag(pipeCores(from, to), "TimedOut", (error) => {
      const wasOurs = error.operation === "read" && from.fault === undefined
      return wasOurs && from.output.count !== before ? oneWay(from, to) : Effect.fail(error)
    })
  })

export const relayCores = (a: Core, b: Core): Effect.Effect<void, WriteError> =>
  Effect.all([oneWay(a, b), oneWay(b, a)], { concurrency: 2, discard: true }).pipe(
    // The other way's interruption is no part of the failure.
    Effect.catch(Effect.fail),
    Effect.onError(() =>
      Effect.sync(() => {
        a.close("reset")
        b.close("reset")
      })
    )
  )
