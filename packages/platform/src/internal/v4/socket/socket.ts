/** Effect 4's `Socket`, whose input is pulled from a reader that lasts as long as its scope. */
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Semaphore from "effect/Semaphore"
import * as Socket from "effect/socket/Socket"
import type { Connection } from "../../../../../core/src/Connection.js"
import { Tls } from "../../../../../core/src/Tls.js"
import type { Limits } from "../../socket/limits.js"
import type { Link } from "../../socket/link.js"
import type { Output } from "../../socket/output.js"
import { closeError, socketError } from "./errors.js"
import { type Role, upgrade } from "./upgrade.js"

export const CurrentConnection: Context.Service<Connection, Connection> = Context.Service(
  "effect-sockets/PlatformSocket/CurrentConnection"
)

const readError = socketError("Read")

/** Fails as soon as `released` does, or the output gives the connection up. */
const pullOf = (output: Output, released: Deferred.Deferred<never, Socket.SocketError>): Socket.Reader["pull"] => {
  const { connection, ended } = output
  const stopped = Effect.suspend(() => Deferred.await(Deferred.isDoneUnsafe(ended) ? ended : released))
  const isStopped = (): boolean => Deferred.isDoneUnsafe(ended) || Deferred.isDoneUnsafe(released)
  // The wait is raced and not the read, since a race can discard a read that had finished.
  const next = Effect.raceFirst(connection.readable, Deferred.await(released)).pipe(
    Effect.andThen(connection.read),
    Effect.matchEffect({
      onFailure: (cause) => isStopped() ? stopped : Effect.fail(readError(cause)),
      onSuccess: (chunk) =>
        Option.isSome(chunk)
          ? Effect.succeed([chunk.value] as const)
          : Effect.andThen(output.flush(), () => isStopped() ? stopped : Effect.fail(closeError(1000)))
    })
  )
  return Effect.suspend(() => isStopped() ? stopped : next)
}

/** Nothing is read ahead of a pull, so the limits have nothing to bound. */
export const makeSocket = (
  { open, opened, writer }: Link,
  { role }: { readonly limits?: Limits; readonly role?: Role }
): Effect.Effect<Socket.Socket> =>
  Effect.map(Effect.serviceOption(Tls), (provider) => {
    const turn = Semaphore.makeUnsafe(1)
    return Socket.make({
      reader: Effect.gen(function*() {
        yield* Effect.acquireRelease(turn.take(1), () => turn.release(1), { interruptible: true })
        const output = yield* open
        const released = yield* Deferred.make<never, Socket.SocketError>()
        yield* Effect.addFinalizer(() => Deferred.fail(released, closeError(1006)))
        yield* opened
        return {
          pull: pullOf(output, released),
          upgrade: Option.match(provider, {
            onNone: () => Socket.SocketUpgradeError.unsupported,
            onSome: (provider) => (options: Socket.TlsUpgradeOptions = {}) =>
              Effect.andThen(output.flush(), upgrade(output.connection, role, options)).pipe(
                Effect.provideService(Tls, provider)
              )
          })
        }
      }),
      writer: Effect.map(writer, (write) => ({ write, writeAll: write }))
    })
  })
