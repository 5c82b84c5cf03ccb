/**
 * A chat room. Join with `nc 127.0.0.1 7001`; the first line is your name. Ctrl-C says goodbye to everybody.
 *
 *   node build/examples/chat.js [address]
 */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect, Option, Predicate, Queue, Stream } from "effect"
import { type Connection, Framing, Listener, Service } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"

/** What each member has yet to hear. A null ends it. */
const inboxes = new Set<Queue.Queue<string | null>>()
const say = (line: string | null) => Effect.forEach([...inboxes], (inbox) => Queue.offer(inbox, line))

const member = (connection: Connection.Connection) =>
  Effect.gen(function*() {
    const lines = Framing.lines(connection, { maxSize: 1024 })
    yield* lines.write("Your name?")
    const answer = yield* lines.read
    if (Option.isNone(answer)) return
    const name = answer.value.trim()
    // Sliding, so that a member who does not read misses lines instead of holding up the room.
    const inbox = yield* Queue.sliding<string | null>(256)
    yield* Effect.acquireRelease(Effect.sync(() => inboxes.add(inbox)), () => Effect.sync(() => inboxes.delete(inbox)))
    yield* Effect.acquireRelease(say(`* ${name} joined`), () => say(`* ${name} left`))
    yield* Effect.raceFirst(
      Stream.fromQueue(inbox).pipe(Stream.takeWhile(Predicate.isString), Stream.run(lines.sink)),
      Stream.runForEach(lines.stream, (line) => say(`${name}: ${line}`))
    )
  })

Effect.gen(function*() {
  const listener = yield* Listener.listen(process.argv[2] ?? "127.0.0.1:7001")
  const service = yield* Service.make(listener.connections, member, { drainTimeout: "2 seconds" })
  yield* Effect.addFinalizer(() => Effect.andThen(say("* the room is closing"), say(null)))
  yield* Console.log(`chatting on ${listener.localAddress.toString()}`)
  yield* service.join
}).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer), NodeRuntime.runMain)
