/** A socket whose tries never block still lets everything else have a turn. */
import { Effect } from "#effect"
import { expect } from "@effect/vitest"
import { repeatN } from "../support/effects.js"
import { connectedPair, listening, started, unbound } from "./connected.js"
import { udpPair } from "./datagrams.js"
import { onEachDriver } from "./harness.js"

const byte = new Uint8Array(1)

/** Each gives one round of work. A read fills its buffer, and the writes are too few to fill the peer's. */
const workloads = {
  "a connection that writes and reads": Effect.map(
    connectedPair(),
    ([a, b]) => Effect.asVoid(Effect.andThen(a.write(byte), b.readInto(byte)))
  ),
  "a connection that only writes": Effect.map(connectedPair(), ([a]) => a.write(byte)),
  "a socket that sends datagrams": Effect.map(udpPair(), ({ client }) => Effect.asVoid(client.send(byte))),
  "a socket that sends datagrams beside another": Effect.gen(function*() {
    const [one, other] = [yield* udpPair(), yield* udpPair()]
    yield* started(repeatN(other.client.send(byte), 20_000))
    return Effect.asVoid(one.client.send(byte))
  })
}

onEachDriver("Fairness", (test, driver) => {
  for (const [name, workload] of Object.entries(workloads)) {
    test(`${name} starves no accept, read or timer`, () =>
      Effect.gen(function*() {
        const round = yield* workload
        const { address, listener } = yield* listening()
        const [c, d] = yield* connectedPair()
        const starved = new Set<string>()
        const awaiting = <A, E, R>(name: string, effect: Effect.Effect<A, E, R>) => {
          starved.add(name)
          return started(Effect.map(effect, () => starved.delete(name)))
        }
        yield* awaiting("accept", listener.accept)
        yield* awaiting("read", d.read)
        // Virtual time stands still while any fiber can run.
        if (driver !== "simulated") yield* awaiting("timer", Effect.sleep(1))
        yield* Effect.flatMap(unbound(), (client) => client.startConnect(address))
        yield* c.write(".")
        for (let rounds = 0; starved.size > 0 && rounds < 20_000; rounds++) yield* round
        expect([...starved]).toEqual([])
      }))
  }
})
