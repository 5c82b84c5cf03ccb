/** Effect 3's `Socket`, which pushes its input into a handler for as long as `run` lasts. */
import * as Socket from "@effect/platform/Socket"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { Connection } from "../../../../../core/src/Connection.js"
import type { Limits } from "../../socket/limits.js"
import type { Link } from "../../socket/link.js"
import { type ChunkHandler, receive } from "./input.js"

export const CurrentConnection: Context.Tag<Connection, Connection> = Context.GenericTag(
  "effect-sockets/PlatformSocket/CurrentConnection"
)

export const makeSocket = (
  { open, opened, writer }: Link,
  { limits }: { readonly limits: Limits; readonly role?: "client" | "server" }
): Effect.Effect<Socket.Socket> =>
  Effect.map(Effect.makeSemaphore(1), (turn) => {
    const run = <E, R>(
      handler: ChunkHandler<E, R>,
      options?: { readonly onOpen?: Effect.Effect<void> | undefined }
    ): Effect.Effect<void, E | Socket.SocketError, R> =>
      Effect.scopedWith((scope) =>
        Effect.flatMap(Scope.extend(open, scope), (output) =>
          Effect.provideService(
            receive(output, limits, handler, { onOpen: options?.onOpen ?? Effect.void, opened }),
            CurrentConnection,
            output.connection
          ))
      ).pipe(turn.withPermits(1), Effect.interruptible)
    return Socket.Socket.of({ [Socket.TypeId]: Socket.TypeId, run, runRaw: run, writer })
  })
