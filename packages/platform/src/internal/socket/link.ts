/** How a `Socket` gets its connection: it dials one for each reader, or has one that is there already. */
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Latch from "#effect/Latch"
import type * as Scope from "#effect/Scope"
import type * as Socket from "#effect/Socket"
import type { Connection } from "../../../../core/src/Connection.js"
import { type Outgoing, Output, type Written } from "./output.js"

export interface Link {
  /** The connection for one reader. */
  readonly open: Effect.Effect<Output, Socket.SocketError, Scope.Scope>
  /** Lets the writes that waited for that connection go. */
  readonly opened: Effect.Effect<void>
  /** When its scope ends, so does the output. */
  readonly writer: Effect.Effect<(data: Outgoing) => Written, never, Scope.Scope>
}

export const outputOf = (connection: Connection): Effect.Effect<Output> =>
  Effect.map(Fibers.runtime(), (runtime) => new Output(connection, runtime))

export const connected = (output: Output): Link => ({
  open: Effect.succeed(output),
  opened: Effect.void,
  writer: Effect.acquireRelease(
    Effect.succeed((data: Outgoing) => Effect.suspend(() => output.write(data))),
    () => Effect.sync(() => output.end())
  )
})

export const dialling = (dial: Effect.Effect<Connection, Socket.SocketError, Scope.Scope>): Link => {
  const ready = Latch.makeUnsafe(false)
  let current: Output | undefined
  let underWay = false
  let finished = 0
  /** A writer has gone before its connection came. Its end waits for that, as a write would. */
  let endIsDue = false

  const attempt = Effect.acquireRelease(Effect.sync(() => underWay = true), () =>
    Effect.sync(() => {
      underWay = endIsDue = false
      finished++
    }))
  const hold = (output: Output): Link["open"] =>
    Effect.acquireRelease(Effect.sync(() => current = output), () =>
      Effect.sync(() => {
        Latch.closeUnsafe(ready)
        current = undefined
        output.close()
      }))
  const write = (data: Outgoing): Written => Effect.suspend(() => current?.write(data) ?? ready.whenOpen(write(data)))
  const begin = Effect.sync(() => {
    endIsDue = false
    return finished
  })
  const end = (finishedBefore: number): void => {
    if (current !== undefined) current.end()
    // The end of a writer whose connection has come and gone is not for the next one.
    else endIsDue = underWay || finished === finishedBefore
  }

  return {
    open: attempt.pipe(Effect.andThen(dial), Effect.flatMap(outputOf), Effect.flatMap(hold)),
    opened: Effect.map(ready.open, () => endIsDue ? current?.end() : undefined),
    writer: Effect.as(Effect.acquireRelease(begin, (before) => Effect.sync(() => end(before))), write)
  }
}
