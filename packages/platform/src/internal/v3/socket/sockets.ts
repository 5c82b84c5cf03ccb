/** Platform `Socket`s: one that dials for each `run`, and one on a connection that is there already. */
import * as Socket from "@effect/platform/Socket"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { Connection } from "../../../../../core/src/Connection.js"
import { type ChunkHandler, type Limits, receive } from "./input.js"
import { Output, type Written } from "./output.js"

export const CurrentConnection: Context.Tag<Connection, Connection> = Context.GenericTag(
  "effect-sockets/PlatformSocket/CurrentConnection"
)

interface Parts {
  /** The connection for one `run`. */
  readonly open: Effect.Effect<Output, Socket.SocketError, Scope.Scope>
  readonly current: () => Output | undefined
  /** Opens once there is a current connection. */
  readonly connected: Effect.Latch
}

const assemble = ({ connected, current, open }: Parts, limits: Limits): Socket.Socket => {
  const turn = Effect.unsafeMakeSemaphore(1)
  const run = <E, R>(
    handler: ChunkHandler<E, R>,
    options?: { readonly onOpen?: Effect.Effect<void> | undefined }
  ): Effect.Effect<void, E | Socket.SocketError, R> =>
    Effect.scopedWith((scope) =>
      Effect.flatMap(Scope.extend(open, scope), (output) =>
        Effect.provideService(
          receive(output, limits, handler, { onOpen: options?.onOpen ?? Effect.void, opened: connected.open }),
          CurrentConnection,
          output.connection
        ))
    ).pipe(turn.withPermits(1), Effect.interruptible)

  const write = (data: Uint8Array | string | Socket.CloseEvent): Written =>
    Effect.suspend(() => current()?.write(data) ?? connected.whenOpen(write(data)))
  const writer = Effect.acquireRelease(Effect.succeed(write), () => Effect.sync(() => current()?.end()))
  return Socket.Socket.of({ [Socket.TypeId]: Socket.TypeId, run, runRaw: run, writer })
}

export const outputOf = (connection: Connection): Effect.Effect<Output> =>
  Effect.map(Effect.runtime(), (runtime) => new Output(connection, runtime))

export const connectedSocket = (output: Output, limits: Limits): Socket.Socket =>
  assemble({ open: Effect.succeed(output), current: () => output, connected: Effect.unsafeMakeLatch(true) }, limits)

export const diallingSocket = (
  dial: Effect.Effect<Connection, Socket.SocketError, Scope.Scope>,
  limits: Limits
): Socket.Socket => {
  const connected = Effect.unsafeMakeLatch(false)
  let current: Output | undefined
  const open = Effect.flatMap(
    Effect.flatMap(dial, outputOf),
    (output) =>
      Effect.acquireRelease(Effect.sync(() => current = output), () =>
        Effect.sync(() => {
          connected.unsafeClose()
          current = undefined
          output.close()
        }))
  )
  return assemble({ open, current: () => current, connected }, limits)
}
