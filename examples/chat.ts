/**
 * A chat room. Join with `nc 127.0.0.1 7001`; the first line is your name. Ctrl-C says goodbye to everybody.
 *
 *   node build/examples/chat.js [address]
 */
import { NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Option, PubSub, Stream, Take } from "effect"
import { type Connection, Framing, Listener, Service } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"

type Room = PubSub.PubSub<Take.Take<string>>

const member = (room: Room) => (connection: Connection.Connection) =>
  Effect.gen(function*() {
    const say = (line: string) => room.publish(Take.of(line))
    const lines = Framing.lines(connection, { maxSize: 1024 })
    yield* lines.write("Your name?")
    const answer = yield* lines.read
    if (Option.isNone(answer)) return
    const name = answer.value.trim()
    const heard = Stream.flattenTake(Stream.fromQueue(yield* room.subscribe))
    yield* Effect.acquireRelease(say(`* ${name} joined`), () => say(`* ${name} left`))
    yield* Effect.raceFirst(
      Stream.run(heard, lines.sink),
      Stream.runForEach(lines.stream, (line) => say(`${name}: ${line}`))
    )
  })

Effect.gen(function*() {
  // Sliding, so that a member who does not read misses lines instead of holding up the room.
  const room: Room = yield* PubSub.sliding<Take.Take<string>>(256)
  const listener = yield* Listener.listen(process.argv[2] ?? "127.0.0.1:7001")
  const service = yield* Service.make(listener.connections, member(room), { drainTimeout: "2 seconds" })
  yield* Effect.addFinalizer(() => room.publishAll([Take.of("* the room is closing"), Take.end]))
  yield* Console.log(`chatting on ${listener.localAddress.toString()}`)
  yield* service.join
}).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer), NodeRuntime.runMain)
