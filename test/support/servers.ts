/** Small servers for tests, on whichever driver is provided, each gone with its scope. */
import { Effect, type Scope } from "#effect"
import { type Address, Connection, Listener, Socket } from "effect-sockets"

/** Where to listen for a client that dials `localhost`. With 127.0.0.1 alone, that port of ::1 may be another test's. */
export const bothLoopbacks = "localhost:0"

/** Runs `handle` for each client, and closes the connection after it. A handler's failure is ignored. */
export const serve = <R>(
  handle: (connection: Connection.Connection) => Effect.Effect<unknown, unknown, R | Scope.Scope>,
  at: Address.Input = "127.0.0.1:0"
) =>
  Effect.gen(function*() {
    const listener = yield* Listener.listen(at)
    const session = (socket: Socket.Socket) =>
      Connection.fromSocket(socket).pipe(
        Effect.flatMap(handle),
        Effect.scoped,
        Effect.ensuring(socket.close),
        Effect.ignore,
        Effect.forkChild
      )
    yield* Effect.forkScoped(Effect.ignore(Effect.forever(Effect.flatMap(listener.acceptSocket, session))))
    return listener.localAddress
  })

export const echo = (connection: Connection.Connection) => Connection.pipe(connection, connection)

/** Copies both ways until both have ended. */
export const relay = (one: Connection.Connection, other: Connection.Connection) =>
  Effect.all([Connection.pipe(one, other), Connection.pipe(other, one)], { concurrency: 2 })

/** Writes text, and gives as many bytes as text. */
export const roundTrip = (connection: Connection.Connection, text: string) =>
  Effect.map(
    Effect.andThen(connection.write(text), connection.readExactly(Buffer.byteLength(text))),
    (bytes) => Buffer.from(bytes).toString()
  )

/** A loopback address at which nothing listens. A connection from before keeps others from being given its port. */
export const deadAddress = Effect.gen(function*() {
  const [listener, client] = [yield* Socket.make({ family: "ipv4" }), yield* Socket.make({ family: "ipv4" })]
  yield* listener.bind("127.0.0.1:0")
  yield* listener.listen()
  const address = yield* listener.localAddress
  yield* Effect.all([client.connect(address), listener.accept, listener.close])
  return address
})
