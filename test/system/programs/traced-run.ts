/** Prints, for each seed that it is given, a digest of every form of the trace of a busy and faulty run with TLS. */
import { Effect, Random, Stream } from "#effect"
import { Client, Connection, Datagram, Listener, Service, Tls } from "effect-sockets"
import { SimNetwork, Trace, VirtualClock } from "effect-sockets/testing"
import { createHash } from "node:crypto"

// A trace holds the bytes of certificates, so each process must be given the same ones.
const { ca, ...identity } = JSON.parse(process.env.CERTIFICATES!) as Record<"ca" | "cert" | "key", string>

const server = Effect.gen(function*() {
  const [listener, datagram] = yield* Effect.all([Listener.listen(":7"), Datagram.bind(":7")])
  yield* Effect.forkChild(Stream.run(datagram.messages, datagram.sink))
  const echo = Tls.handler((c) => Connection.pipe(c, c), { identity })
  yield* Service.serve(listener.connections, (c) => Effect.ignore(echo(c)), { workers: 2 })
})

const pause = Effect.flatMap(Random.nextIntBetween(200, 399), Effect.sleep)

let echoes = 0

const client = Effect.gen(function*() {
  const connection = yield* Client.connect("server:7", { tls: { ca } })
  const datagram = yield* Datagram.connect("10.0.0.1:7")
  const text = String(yield* Random.next)
  yield* Effect.all([datagram.send(text), connection.write(text), connection.readExactly(text.length)])
  echoes++
}).pipe(Effect.scoped, Effect.timeout("1 second"), Effect.ignore, Effect.andThen(pause), Effect.forever)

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
  echoes = 0
  const trace = await Effect.runPromise(VirtualClock.run(Effect.scoped(run), { seed: Number(seed) }))
  const forms = [JSON.stringify(trace), Trace.toTimeline(trace), Trace.toMermaid(trace), Trace.toPcap(trace)]
  console.log(
    seed,
    trace.events.length,
    echoes,
    forms.reduce((hash, form) => hash.update(form), createHash("sha256")).digest("hex")
  )
}
