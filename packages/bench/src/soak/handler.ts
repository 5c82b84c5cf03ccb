/** The server's side of each part in the soak. */
import { Connection, Handler, type SocketError } from "effect-sockets"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Faults } from "./faults.js"
import { headerSize, matches, type Script } from "./script.js"

/** What a failing handler fails with, on purpose. */
export class Planned extends Data.TaggedError("Planned") {}

/** Something that the script does not allow. */
class Deviation extends Data.TaggedError("Deviation")<{ readonly message: string }> {}

type Play = (
  connection: Connection.Connection,
  script: Script
) => Effect.Effect<void, SocketError.SocketError | Deviation>

const check = (script: Script, offset: number, bytes: Uint8Array): Effect.Effect<void, Deviation> =>
  matches(script, offset, bytes) ? Effect.void : new Deviation({ message: `wrong bytes from offset ${offset}` })

/** Checks each chunk and hands it on, until the input ends. It must end with the payload. */
const consume = <E>(
  script: Script,
  read: Effect.Effect<Option.Option<Uint8Array>, E>,
  use: (chunk: Uint8Array) => Effect.Effect<unknown, SocketError.WriteError>
) =>
  Effect.gen(function*() {
    let offset = 0
    for (let chunk = yield* read; Option.isSome(chunk); chunk = yield* read) {
      yield* check(script, offset, chunk.value)
      offset += chunk.value.length
      yield* use(chunk.value)
    }
    if (offset !== script.payload.length) yield* new Deviation({ message: `a clean end after only ${offset} bytes` })
  })

/** Echoes, in one of the ways that the API has. */
const echo: Play = (connection, script) => {
  const write = (chunk: Uint8Array) => connection.write(chunk)
  // A Stream costs several times what the others do, so it gets the smallest share.
  switch (script.random(8)) {
    case 0:
      return Stream.run(connection.stream, connection.sink)
    case 1:
    case 2:
      return Connection.pipe(connection, connection)
    case 3:
      return Effect.andThen(connection.socket.setTimeout("1 hour"), consume(script, connection.read, write))
    case 4:
      return Handler.idleTimeout(() => consume(script, connection.read, write), "1 hour")(connection)
    case 5:
      return consume(script, connection.read, write)
    default: {
      const buffer = new Uint8Array(1024 + script.random(4096)).subarray(script.random(8))
      const filled = (count: number) => count === 0 ? Option.none() : Option.some(buffer.subarray(0, count))
      return consume(script, Effect.map(connection.readInto(buffer), filled), write)
    }
  }
}

/** Keeps every chunk until the input ends, so a buffer that was reused in the meantime shows in the reply. */
const replyAtEnd: Play = (connection, script) => {
  const chunks: Array<Uint8Array> = []
  return consume(script, connection.read, (chunk) => Effect.sync(() => chunks.push(chunk))).pipe(
    Effect.andThen(() => connection.writeAll(chunks))
  )
}

const replyOnce: Play = (connection, script) =>
  connection.readExactly(script.payload.length).pipe(
    Effect.tap((bytes) => check(script, 0, bytes)),
    Effect.flatMap((bytes) => connection.write(bytes))
  )

/** A few turns of the scheduler, or a few milliseconds. */
const moment = ({ random }: Script): Effect.Effect<void> =>
  Effect.suspend(() => random(2) === 0 ? Effect.repeatN(Effect.yieldNow(), random(8)) : Effect.sleep(random(8)))

/** A `read` that is interrupted after a moment and begun again, until one of them finishes. */
const harriedRead = (connection: Connection.Connection, script: Script) =>
  Effect.gen(function*() {
    while (true) {
      const attempt = yield* Effect.fork(Effect.either(connection.read))
      yield* moment(script)
      const exit = yield* Fiber.interrupt(attempt)
      if (exit._tag === "Success") return yield* exit.value
    }
  })

const interruptedSoon = (script: Script): Effect.Effect<unknown> =>
  Effect.withFiberRuntime((self) => Effect.fork(Effect.zipRight(moment(script), Fiber.interruptFork(self))))

/** A `read` with a time-out of a few milliseconds, begun again until one of them finishes. Writes have none. */
const hurriedRead = (connection: Connection.Connection, script: Script) =>
  Effect.suspend(() => connection.socket.setTimeout(1 + script.random(3))).pipe(
    Effect.zipRight(Effect.retry(connection.read, { while: ({ _tag }) => _tag === "TimedOut" })),
    Effect.zipLeft(connection.socket.setTimeout(Infinity))
  )

const mustBeReset = (playing: ReturnType<Play>): ReturnType<Play> =>
  playing.pipe(
    Effect.andThen(() => new Deviation({ message: "a reset was read as a clean end" })),
    Effect.catchTags({ ConnectionReset: () => Effect.void, BrokenPipe: () => Effect.void })
  )

/** Relays to an echo server, or echoes by itself where it may have no descriptor to dial with. */
export type Relay = (connection: Connection.Connection) => Effect.Effect<void, SocketError.SocketError>

const play = (connection: Connection.Connection, script: Script, relay: Relay): ReturnType<Play> => {
  switch (script.part) {
    case "half-close":
      return replyAtEnd(connection, script)
    case "early close":
    case "failing handler":
      return replyOnce(connection, script)
    case "reset":
      return mustBeReset(echo(connection, script))
    case "relayed":
      return relay(connection)
    case "relayed reset":
      return mustBeReset(relay(connection))
    case "timed-out reads":
      return consume(script, hurriedRead(connection, script), (chunk) => connection.write(chunk))
    case "interrupted handler":
      return Effect.zipRight(interruptedSoon(script), echo(connection, script))
    case "interrupted reads":
      return consume(script, harriedRead(connection, script), (chunk) => connection.write(chunk))
    default:
      return echo(connection, script)
  }
}

const failures: ReadonlyArray<Effect.Effect<void, Planned>> = [
  Effect.suspend(() => new Planned()),
  Effect.suspend(() => Effect.die(new Planned())),
  Effect.sync(() => {
    throw new Planned()
  })
]

/** What the handlers have seen. */
export interface Ledger {
  readonly faults: Faults
  /** For each connection's number, whether a handler has had it. */
  readonly seen: Uint8Array
  plannedFailures: number
}

/** Reads a connection's number, and plays its part. It fails only as planned: anything else goes in the ledger. */
export const handler =
  (scriptOf: (id: number) => Script, ledger: Ledger, relay: Relay) =>
  (connection: Connection.Connection): Effect.Effect<void, Planned> =>
    connection.readExactly(headerSize).pipe(
      Effect.matchEffect({
        onFailure: (error) =>
          Effect.sync(() => {
            if (error._tag !== "UnexpectedEnd" && error._tag !== "ConnectionReset") ledger.faults.add(error.message)
          }),
        onSuccess: (header) => {
          const script = scriptOf(Buffer.from(header).readUInt32BE())
          if (ledger.seen[script.id] !== 0) ledger.faults.add("served twice, or never made", script)
          ledger.seen[script.id] = 1
          return Effect.matchEffect(play(connection, script, relay), {
            onFailure: ({ message }) => Effect.sync(() => ledger.faults.add(message, script)),
            onSuccess: () =>
              script.part === "failing handler"
                ? failures[ledger.plannedFailures++ % failures.length] ?? Effect.void
                : Effect.void
          })
        }
      })
    )
