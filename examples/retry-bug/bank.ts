/**
 * A client deposits money, and tries again when it gets no answer. If only the answer was lost, the bank takes the
 * deposit twice. The mended client sends the same key with each try, so that the bank can tell.
 */
import { Effect, Option, Random, Schedule, Stream } from "effect"
import { Client, Framing, Listener, Service } from "effect-sockets"
import type { SimNetwork } from "effect-sockets/testing"

/** Takes one deposit for each key. */
const bank = (deposits: Set<string>) =>
  Effect.flatMap(Listener.listen(":7000"), ({ connections }) =>
    Service.serve(connections, (client) => {
      const lines = Framing.lines(client)
      return Stream.runForEach(lines.stream, (line) => {
        // A line that a broken connection has cut short is no deposit.
        if (line.endsWith(";")) deposits.add(line)
        return lines.write("ok")
      })
    }))

const newKey = Effect.map(Random.nextIntBetween(0, 2 ** 30), (n) => `deposit ${n};`)

const send = (key: string) =>
  Effect.gen(function*() {
    const lines = Framing.lines(yield* Client.connectToHost("bank", 7000))
    yield* lines.write(key)
    yield* Effect.filterOrFail(lines.read, Option.isSome)
  }).pipe(Effect.scoped, Effect.timeout("1 second"))

const persistently = Effect.retry(Schedule.spaced("500 millis"))

/** The bug: the key is made inside the retry, so each try looks like a new deposit. */
export const buggy = persistently(Effect.flatMap(newKey, send))
export const mended = Effect.flatMap(newKey, (key) => persistently(send(key)))

/** A workload and an invariant. */
export const scenario = (deposit: typeof buggy) => (sim: SimNetwork.SimNetwork) =>
  Effect.gen(function*() {
    const deposits = new Set<string>()
    yield* sim.start("bank", bank(deposits))
    yield* Effect.provide(Effect.replicateEffect(deposit, 2), sim.host("client"))
    if (deposits.size !== 2) return yield* Effect.fail(`2 deposits were made, and the bank took ${deposits.size}`)
  })
