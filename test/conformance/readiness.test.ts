import { Effect, Fiber, Stream } from "#effect"
import { expect } from "@effect/vitest"
import { Connection, Datagram, Framing, Listener } from "effect-sockets"
import { createHook } from "node:async_hooks"
import { turnsPerLook } from "../../packages/node/src/internal/portable/watched.js"
import { forkAll, repeatN } from "../support/effects.js"
import { connectedPair, outcomeOf, started } from "./connected.js"
import { texts, udpPair } from "./datagrams.js"
import { onEachDriver } from "./harness.js"
import { securedPair } from "./secured.js"

const turn = Effect.callback<void>((resume) => void setImmediate(() => resume(Effect.void)))

/** How many tasks others give the event loop while it makes ten turns. */
const busyness = Effect.promise(async () => {
  let count = 0
  const hook = createHook({ init: (_, type) => void (type === "Immediate" && count++) }).enable()
  for (let turns = 0; turns < 10; turns++) await new Promise((resolve) => setImmediate(resolve))
  hook.disable()
  return Math.max(0, count - 10)
})

onEachDriver("many fibers that wait on one idle socket", (test, driver) => {
  // The simulator has no turns to run out of.
  if (driver === "simulated") {
    return test("let virtual time pass", () =>
      Effect.gen(function*() {
        const [client] = yield* connectedPair()
        const readers = yield* forkAll(Array.from({ length: 300 }, () => client.readExactly(1)))
        yield* Effect.andThen(Effect.sleep("1 hour"), client.close)
        expect(yield* outcomeOf(Fiber.join(readers))).toBe("Closed")
      }))
  }
  test("use no CPU, whatever they wait for", () =>
    Effect.gen(function*() {
      const idle = Effect.map(connectedPair(), ([client]) => client)
      const [secured] = yield* securedPair()
      const [piped, timed] = [yield* idle, yield* idle]
      yield* timed.socket.setTimeout("1 hour")
      const waits: Record<string, Effect.Effect<unknown, unknown>> = {
        readExactly: (yield* idle).readExactly(1),
        read: (yield* idle).read,
        "read with a time-out": timed.read,
        readInto: (yield* idle).readInto(new Uint8Array(1)),
        readable: (yield* idle).readable,
        line: Framing.lines(yield* idle).read,
        pipe: Connection.pipe(piped, piped),
        tls: secured.read,
        accept: Effect.scoped((yield* Listener.listen("127.0.0.1:0")).accept),
        datagram: (yield* Datagram.bind("127.0.0.1:0")).receive
      }
      for (const [name, wait] of Object.entries(waits)) {
        const crowd = Effect.tap(forkAll(Array.from({ length: 300 }, () => wait)), repeatN(turn, 10 * turnsPerLook))
        const crowds = [yield* crowd, yield* crowd]
        expect([name, yield* busyness]).toEqual([name, 0])
        yield* Fiber.interruptAll(crowds)
      }
    }))
})

onEachDriver("a look at the input that does not wait", (test) => {
  const looks = {
    conditionCheck: ({ socket }) => Effect.map(socket.conditionCheck("readable"), ({ readable }) => readable),
    conditionWait: ({ socket }) =>
      Effect.map(socket.conditionWait("readable", { timeout: 0 }), (held) => held.readable),
    available: ({ socket }) => Effect.map(socket.available, (count) => count === 2),
    tryReceive: ({ socket }) => Effect.map(socket.tryReceive(new Uint8Array(8)), (count) => count === 2),
    read: ({ read, socket }) => Effect.map(Effect.andThen(socket.setTimeout(0), read), ({ _tag }) => _tag === "Some")
  } satisfies Record<string, (connection: Connection.Connection) => Effect.Effect<boolean, unknown>>
  for (const [name, look] of Object.entries(looks)) {
    test(`finds bytes that came before it, the first time too: ${name}`, () =>
      Effect.gen(function*() {
        const [client, server] = yield* connectedPair()
        const [witness, relay] = yield* connectedPair()
        yield* Effect.andThen(client.write("hi"), witness.write("hi"))
        yield* relay.readable
        expect(yield* look(server)).toBe(true)
      }))
  }
})

onEachDriver("a wait for a hang-up alone", (test) => {
  const hungUp = { readable: false, writable: false, hangup: true }
  for (const [kind, pair] of [["plain", connectedPair()], ["TLS", securedPair()]] as const) {
    test(`passes over unread input, and ends at a reset: ${kind}`, () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        yield* Effect.andThen(client.write("unread"), server.readable)
        expect(yield* outcomeOf(server.socket.conditionWait("hangup", { timeout: 0 }))).toBe("TimedOut")
        const waiting = yield* started(server.socket.conditionWait("hangup"))
        yield* client.socket.abort
        expect(yield* Fiber.join(waiting)).toMatchObject(hungUp)
      }))

    test(`ends once both directions have, and consumes nothing: ${kind}`, () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const waiting = yield* started(Stream.runCollect(server.socket.conditions("hangup")))
        yield* Effect.andThen(client.write("last"), client.endWrite)
        yield* server.readable
        expect((yield* server.socket.conditionCheck("hangup")).hangup).toBe(false)
        yield* server.endWrite
        expect([...yield* Fiber.join(waiting)]).toMatchObject([hungUp])
        expect((yield* server.readExactly(4)).length).toBe(4)
      }))
  }
})

onEachDriver("a Stream of conditions", (test) => {
  test("obeys the socket's time-out only on request", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      yield* server.socket.setTimeout(1)
      const patient = yield* started(Stream.runHead(server.conditions("readable")))
      const limited = server.conditions("readable", { useTimeout: true })
      expect(yield* outcomeOf(Stream.runDrain(limited))).toBe("TimedOut")
      yield* client.send("now", server.localAddress)
      expect(yield* Fiber.join(patient)).toMatchObject({ value: { readable: true } })
      expect(yield* Stream.runHead(limited)).toMatchObject({ value: { readable: true } })
    }))
})

onEachDriver("a datagram socket whose input is shut down", (test) => {
  for (const connected of [true, false]) {
    test(`ends the receives that wait, and those that follow: ${connected ? "connected" : "with no peer"}`, () =>
      Effect.gen(function*() {
        const server = yield* Datagram.bind("127.0.0.1:0")
        const client = yield* Datagram.connect(server.localAddress)
        const [shut, peer] = connected ? [client, server] : [server, client]
        const batch = yield* started(shut.receiveMessages({ min: 2 }))
        yield* peer.send("one", connected ? client.localAddress : undefined)
        yield* shut.conditionWait("readable")
        yield* shut.socket.shutdown("read")
        expect(texts(yield* Fiber.join(batch))).toEqual(["one"])
        expect(yield* shut.receiveMessages()).toEqual([])
        expect(yield* outcomeOf(shut.receive)).toBe("UnexpectedEnd")
        expect(yield* shut.socket.receive(new Uint8Array(1))).toBe(0)
        expect([...yield* Stream.runCollect(shut.messages)]).toEqual([])
      }))
  }
})
