/**
 * A seed search that finds a retry bug, and then passes the mended client.
 *
 * The client deposits money, and tries again when it gets no answer. If a partition swallows only the answer, the bank
 * takes the deposit twice. The mended client sends the same key with each try, so that the bank can tell.
 *
 *   node build/examples/retry-bug.js
 *   EFFECT_SOCKETS_SEED=3 node build/examples/retry-bug.js
 */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect, Option, Random, Schedule, Stream } from "effect"
import { Client, Framing, Listener, Service } from "effect-sockets"
import { Seeds, SimNetwork, Trace } from "effect-sockets/testing"

/** Takes one deposit for each key. */
const bank = (deposits: Set<string>) =>
  Effect.flatMap(Listener.listen(":7000"), ({ connections }) =>
    Service.serve(connections, (client) => {
      const lines = Framing.lines(client)
      return Effect.ignore(Stream.runForEach(lines.stream, (key) => {
        deposits.add(key)
        return lines.write("ok")
      }))
    }))

const newKey = Effect.map(Random.nextIntBetween(0, 2 ** 30), (n) => `deposit-${n}`)

const send = (key: string) =>
  Effect.gen(function*() {
    const lines = Framing.lines(yield* Client.connectToHost("bank", 7000))
    yield* lines.write(key)
    yield* Effect.filterOrFail(lines.read, Option.isSome)
  }).pipe(Effect.scoped, Effect.timeout("1 second"))

const persistently = Effect.retry(Schedule.spaced("500 millis"))

/** The bug: the key is made inside the retry, so each try looks like a new deposit. */
const buggy = persistently(Effect.flatMap(newKey, send))
const mended = Effect.flatMap(newKey, (key) => persistently(send(key)))

/** Five deposits, and a partition of two seconds at a random moment. */
const scenario = (deposit: typeof buggy, partitions: boolean) => (seed: number) =>
  Effect.gen(function*() {
    const sim = yield* SimNetwork.make({ seed, latency: "10 millis", jitter: "5 millis", trace: true })
    const deposits = new Set<string>()
    yield* sim.start("bank", bank(deposits))
    const outage = sim.partition("client", "bank").pipe(
      Effect.delay(yield* Random.nextIntBetween(0, 1500)),
      Effect.andThen(Effect.delay(sim.heal("client", "bank"), "2 seconds"))
    )
    if (partitions) yield* Effect.forkScoped(outage)
    yield* Effect.provide(Effect.replicateEffect(Effect.delay(deposit, "200 millis"), 5), sim.host("client"))
    if (deposits.size === 5) return

    const trace = yield* sim.trace
    const events = trace.events.filter((event) =>
      event._tag === "Fault" || (event._tag === "Packet" && event.payload.length > 0)
    )
    return yield* Effect.fail(
      `5 deposits were made, and the bank took ${deposits.size}\n${Trace.toTimeline({ ...trace, events })}`
    )
  })

const search = (title: string, deposit: typeof buggy, partitions: boolean) =>
  Seeds.run(scenario(deposit, partitions), { count: 50 }).pipe(
    Effect.match({ onSuccess: () => "passes", onFailure: (error) => error.message }),
    Effect.flatMap((outcome) => Console.log(`${title}: ${outcome}`))
  )

Effect.all([
  search("The buggy client, with no partition", buggy, false),
  search("The buggy client", buggy, true),
  search("The mended client", mended, true)
]).pipe(NodeRuntime.runMain)
