/** An hour on a simulated network, with a partition and a power cut in it. */
import { Clock, Console, Effect, Schedule } from "effect"
import { Client, Connection, Listener, Service } from "effect-sockets"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"

const server = Effect.flatMap(
  Listener.listen(":7000"),
  ({ connections }) => Service.serve(connections, (client) => Connection.pipe(client, client))
)

const say = (text: string) =>
  Effect.flatMap(
    Clock.currentTimeMillis,
    (now) => Console.log(`  ${new Date(now).toISOString().slice(11, 19)} ${text}`)
  )

/** Pings once a second, and connects again whenever that fails. */
const client = (name: string, onReply: () => void) =>
  Effect.gen(function*() {
    const connection = yield* Client.connectToHost("server", 7000, { timeout: "2 seconds", ioTimeout: "2 seconds" })
      .pipe(
        Effect.retry(Schedule.spaced("5 seconds"))
      )
    yield* say(`${name} is connected`)
    yield* connection.write("ping").pipe(
      Effect.andThen(connection.readExactly(4)),
      Effect.map(onReply),
      Effect.andThen(Effect.sleep("1 second")),
      Effect.forever
    )
  }).pipe(Effect.scoped, Effect.tapError((error) => say(`${name}: ${error.message}`)), Effect.ignore, Effect.forever)

const hour = Effect.gen(function*() {
  const sim = yield* SimNetwork.make({ seed: 1, latency: "20 millis", jitter: "5 millis" })
  let replies = 0
  yield* sim.start("server", server)
  for (const name of ["alice", "bob"]) yield* sim.start(name, client(name, () => replies++))

  const after = (minutes: number, text: string, fault: Effect.Effect<void, Error>) =>
    Effect.delay(Effect.andThen(say(text), fault), `${minutes} minutes`)
  yield* after(10, "bob is cut off", sim.partition("bob", "server"))
  yield* after(5, "the partition heals", sim.heal("bob", "server"))
  yield* after(25, "the server loses power", sim.powerOff("server"))
  yield* after(1, "the server restarts", sim.restart("server"))
  yield* Effect.sleep("19 minutes")
  return replies
})

export const simulation = Effect.gen(function*() {
  yield* Console.log("One simulated hour, in which two clients ping a server every second:")
  const started = yield* Clock.currentTimeMillis
  const replies = yield* VirtualClock.run(Effect.scoped(hour))
  yield* Console.log(`  ${replies} replies in an hour, which took ${(yield* Clock.currentTimeMillis) - started} ms`)
})
