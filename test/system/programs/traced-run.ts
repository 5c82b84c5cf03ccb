/** Prints, for each seed that it is given, a digest of every form of the trace of a busy and faulty run. */
import { Effect, Random, Stream } from "effect"
import { Client, Connection, Datagram, Listener, Service } from "effect-sockets"
import { SimNetwork, Trace, VirtualClock } from "effect-sockets/testing"
import { createHash } from "node:crypto"

const server = Effect.gen(function*() {
  const [listener, datagram] = yield* Effect.all([Listener.listen(":7"), Datagram.bind(":7")])
  yield* Effect.fork(Stream.run(datagram.messages, datagram.sink))
  yield* Service.serve(listener.connections, (c) => Effect.ignore(Connection.pipe(c, c)), { workers: 2 })
})

const pause = Effect.flatMap(Random.nextIntBetween(200, 400), Effect.sleep)

const client = Effect.gen(function*() {
  const connection = yield* Client.connect("server:7")
  const datagram = yield* Datagram.connect("10.0.0.1:7")
  const text = String(yield* Random.next)
  yield* Effect.all([datagram.send(text), connection.write(text), connection.readExactly(text.length)])
}).pipe(Effect.scoped, Effect.timeout("1 second"), Effect.ignore, Effect.zipRight(pause), Effect.forever)

const run = Effect.gen(function*() {
  const chances = { loss: 0.05, duplication: 0.1, reordering: 0.1, split: 0.3, merge: 0.3 }
  const sim = yield* SimNetwork.make({ latency: 10, jitter: 10, bandwidth: 10_000, ...chances, trace: true })
  yield* sim.start("server", server)
  for (const name of ["a", "b", "c"]) yield* sim.start(name, client)
  for (const step of [sim.partition("a", "server"), sim.heal("a", "server"), sim.restart("server"), Effect.void]) {
    yield* Effect.delay(step, "2 seconds")
  }
  return yield* sim.trace
})

for (const seed of process.argv.slice(2)) {
  const trace = await Effect.runPromise(VirtualClock.run(Effect.scoped(run), { seed: Number(seed) }))
  const forms = [JSON.stringify(trace), Trace.toTimeline(trace), Trace.toMermaid(trace), Trace.toPcap(trace)]
  console.log(
    seed,
    trace.events.length,
    forms.reduce((hash, form) => hash.update(form), createHash("sha256")).digest("hex")
  )
}
