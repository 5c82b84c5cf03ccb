/** Small servers for tests, on whichever driver is provided, each gone with its scope. */
import { Effect, type Scope } from "effect"
import { Address, Connection, Socket } from "effect-sockets"

/** Runs `handle` for each client, and closes the connection after it. A handler's failure is ignored. */
export const serve = <R>(
  handle: (connection: Connection.Connection) => Effect.Effect<unknown, unknown, R | Scope.Scope>,
  at: Address.Input = "127.0.0.1:0"
) =>
  Effect.gen(function*() {
    const listener = yield* Socket.make({ family: (yield* Address.parse(at)).family })
    yield* listener.bind(at)
    yield* listener.listen()
    const session = (socket: Socket.Socket) =>
      Connection.fromSocket(socket).pipe(
        Effect.flatMap(handle),
        Effect.scoped,
        Effect.ensuring(socket.close),
        Effect.ignore,
        Effect.fork
      )
    yield* Effect.forkScoped(Effect.ignore(Effect.forever(Effect.flatMap(listener.accept, session))))
    return yield* listener.localAddress
  })

export const echo = (connection: Connection.Connection) => Connection.pipe(connection, connection)

/** Copies both ways until both have ended. */
export const relay = (one: Connection.Connection, other: Connection.Connection) =>
  Effect.all([Connection.pipe(one, other), Connection.pipe(other, one)], { concurrency: 2 })

/** Writes text, and gives as many bytes as text. */
export const roundTrip = (connection: Connection.Connection, text: string) =>
  Effect.map(
    Effect.zipRight(connection.write(text), connection.readExactly(Buffer.byteLength(text))),
    (bytes) => Buffer.from(bytes).toString()
  )

/** A loopback address at which nothing listens any more. */
export const deadAddress = Effect.scoped(serve(echo))
