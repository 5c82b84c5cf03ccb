/** Copying both ways between two sockets, so that each peer sees what it would have seen of the other directly. */
import * as Effect from "#effect/Effect"
import type { WriteError } from "../../SocketError.js"
import { waitFor } from "./conditions.js"
import type { Core } from "./core.js"
import { pipeCores } from "./piping.js"
import { readOperation } from "./reading.js"

/** One way may be silent for as long as the other is not. */
const copy = (from: Core, to: Core): Effect.Effect<void, WriteError> =>
  Effect.suspend(() => {
    const before = from.output.count
    return Effect.catchTag(pipeCores(from, to), "TimedOut", (error) => {
      const wasOurs = error.operation === "read" && from.fault === undefined
      return wasOurs && from.output.count !== before ? copy(from, to) : Effect.fail(error)
    })
  })

/** Once a peer has ended its output nobody reads from it, so its reset has to be looked for. */
const laterReset = (from: Core): Effect.Effect<never, WriteError> =>
  Effect.flatMap(
    waitFor(from, "hangup", Infinity),
    ({ error }) => error ? Effect.fail(from.error(readOperation, "ECONNRESET")) : Effect.never
  )

export const relayCores = (a: Core, b: Core): Effect.Effect<void, WriteError> =>
  Effect.suspend(() => {
    let open = 2
    const oneWay = (from: Core, to: Core): Effect.Effect<void, WriteError> =>
      Effect.flatMap(copy(from, to), () => --open === 0 ? Effect.void : laterReset(from))
    return Effect.raceFirst(Effect.interruptible(oneWay(a, b)), Effect.interruptible(oneWay(b, a)))
  }).pipe(
    Effect.onError(() =>
      Effect.sync(() => {
        a.close("reset")
        b.close("reset")
      })
    )
  )
