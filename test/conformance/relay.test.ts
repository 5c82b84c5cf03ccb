import { Clock, Effect, Fiber } from "#effect"
import { expect } from "@effect/vitest"
import { Connection } from "effect-sockets"
import { connectedPair, flood, outcomeOf, patterned, readText, readToEnd, started, text } from "./connected.js"
import { onEachDriver } from "./harness.js"
import { securedPair } from "./secured.js"

/** A client and a server that have a relay between them. Its ends close when it does, as in a handler. */
const relayed = (front: typeof pairs[keyof typeof pairs], timeout?: "1 second") =>
  Effect.gen(function*() {
    const [client, near] = yield* front
    const [far, server] = yield* connectedPair()
    if (timeout !== undefined) yield* Effect.all([near.socket.setTimeout(timeout), far.socket.setTimeout(timeout)])
    const relay = yield* started(Effect.ensuring(Connection.relay(near, far), Effect.all([near.close, far.close])))
    return { client, relay, server }
  })

const pairs = { tcp: connectedPair(), tls: securedPair() }

for (const [kind, front] of Object.entries(pairs)) {
  onEachDriver(`A relay from ${kind}`, (test, driver) => {
    test("passes a half-close on, and carries the answer back", () =>
      Effect.gen(function*() {
        const { client, relay, server } = yield* relayed(front)
        const [question, answer] = [patterned(3_000_000), patterned(2_000_000, 1)]
        yield* Effect.forkChild(Effect.andThen(client.write(question), client.endWrite))
        expect(Buffer.compare(yield* readToEnd(server), question)).toBe(0)
        yield* Effect.forkChild(Effect.andThen(server.write(answer), server.close))
        expect(Buffer.compare(yield* readToEnd(client), answer)).toBe(0)
        yield* Fiber.join(relay)
      }))

    for (const side of ["client", "server"] as const) {
      test(`passes the ${side}'s reset on as a reset`, () =>
        Effect.gen(function*() {
          const { client, relay, server } = yield* relayed(front)
          const [one, other] = side === "client" ? [client, server] : [server, client]
          yield* Effect.andThen(one.write("half"), other.readExactly(4))
          yield* one.socket.abort
          expect(yield* outcomeOf(readText(other))).toBe("ConnectionReset")
          expect(yield* outcomeOf(Fiber.join(relay))).toBe("ConnectionReset")
        }))
    }

    test("passes on a reset that follows a half-close, although the way back is silent", () =>
      Effect.gen(function*() {
        const { client, relay, server } = yield* relayed(front)
        yield* Effect.andThen(client.endWrite, readText(server))
        yield* client.socket.abort
        // Node hears of a reset only while it reads or writes.
        if (driver === "portable") yield* Effect.forkChild(Effect.ignore(server.write(flood())))
        expect(yield* outcomeOf(Fiber.join(relay))).toMatch(/ConnectionReset|BrokenPipe/)
        expect(yield* server.socket.conditionWait("hangup")).toMatchObject({ hangup: true })
      }))

    test("resets both when it is interrupted", () =>
      Effect.gen(function*() {
        const { client, relay, server } = yield* relayed(front)
        yield* Effect.andThen(server.write("half"), client.readExactly(4))
        yield* Fiber.interrupt(relay)
        expect(yield* Effect.forEach([client, server], (end) => outcomeOf(readText(end))))
          .toEqual(["ConnectionReset", "ConnectionReset"])
      }))

    if (driver !== "simulated") return

    test("times out only when both ways are silent", () =>
      Effect.gen(function*() {
        const { client, relay, server } = yield* relayed(front, "1 second")
        for (let count = 0; count < 10; count++) yield* Effect.delay(server.write("."), "900 millis")
        expect(text(yield* client.readExactly(10))).toBe("..........")
        expect([yield* outcomeOf(Fiber.join(relay)), yield* Clock.currentTimeMillis]).toEqual(["TimedOut", 10_000])
        expect(yield* outcomeOf(client.read)).toBe("ConnectionReset")
      }))
  })
}
