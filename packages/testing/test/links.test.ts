import { Effect, Fiber, Stream } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Connection, Datagram } from "effect-sockets"
import type { SimNetwork } from "effect-sockets/testing"
import * as FastCheck from "fast-check"
import { fuzz } from "../../../test/support/fuzz.js"
import { connected, datagrams, dial, heard, listen, on, scenario, type Sim, simulate, text, timed } from "./scenario.js"

const numbers = (count: number) => Array.from({ length: count }, (_, index) => String(index))

const throughUdp = (sim: Sim, payloads: ReadonlyArray<string>) =>
  Effect.gen(function*() {
    const [client, server] = yield* datagrams(sim)
    yield* Effect.forEach(payloads, (payload) => client.send(payload))
    return yield* heard(server)
  })

const writeEach = (connection: Connection.Connection, chunks: ReadonlyArray<string | Uint8Array>) =>
  Effect.andThen(Effect.forEach(chunks, (chunk) => connection.write(chunk)), connection.endWrite)

const throughTcp = (sim: Sim, chunks: ReadonlyArray<string>) =>
  Effect.gen(function*() {
    const [client, server] = yield* connected(sim)
    yield* Effect.forkChild(writeEach(client, chunks))
    return [...yield* Stream.runCollect(server.stream)].map(text)
  })

describe("links", () => {
  scenario(
    "a connection takes a round trip, data one way, and loopback nothing",
    { latency: "25 millis" },
    (sim) =>
      Effect.gen(function*() {
        const listener = yield* listen(sim)
        expect(yield* timed(dial(sim))).toEqual(["ok", 50])
        expect(yield* timed(listener.accept)).toEqual(["ok", 25])
        expect(yield* timed(dial(sim, "10.0.0.2:81"))).toEqual(["ConnectionRefused", 50])
        expect(yield* timed(dial(sim, "127.0.0.1:80", "server"))).toEqual(["ok", 0])
        expect(yield* timed(dial(sim, "127.0.0.1:80"))).toEqual(["ConnectionRefused", 0])
        expect(yield* timed(dial(sim, "10.9.9.9:80"))).toEqual(["HostUnreachable", 0])
      })
  )

  scenario(
    "the most specific setting wins, and each can change during a run",
    { latency: 1 },
    (sim) =>
      Effect.gen(function*() {
        yield* listen(sim)
        yield* sim.addHost("other")
        yield* sim.setLink("client", "server", { latency: 10 })
        yield* sim.setLink("client", "fd00::2", { latency: 100 }, { oneWay: true })
        yield* sim.setConditions({ latency: 2 })
        yield* sim.setLink("server", "server", { latency: 7 })
        const dials = [
          dial(sim),
          dial(sim, "[fd00::2]:80"),
          dial(sim, undefined, "other"),
          dial(sim, "[::1]:80", "server")
        ]
        expect((yield* Effect.forEach(dials, timed)).map(([, millis]) => millis)).toEqual([20, 110, 4, 14])
      })
  )

  scenario("bandwidth paces a stream", { bandwidth: 1_000_000 }, (sim) =>
    Effect.gen(function*() {
      const [client, server] = yield* connected(sim)
      yield* Effect.forkChild(client.write(new Uint8Array(5_000_000)))
      expect(yield* timed(server.readExactly(5_000_000))).toEqual(["ok", 5000])
    }))

  scenario(
    "jitter stays within its bound, and lets datagrams overtake",
    { latency: 10, jitter: 5, trace: true },
    (sim) =>
      Effect.gen(function*() {
        expect(yield* throughUdp(sim, numbers(200))).not.toEqual(numbers(200))
        const times = (yield* sim.trace).events.map(({ time }) => Math.round(time))
        expect([times.length, Math.min(...times), Math.max(...times)]).toEqual([200, 10, 15])
      })
  )

  scenario(
    "10% loss loses datagrams",
    { loss: 0.1 },
    (sim) => Effect.map(throughUdp(sim, numbers(1000)), ({ length }) => expect(Math.abs(length - 900)).toBeLessThan(40))
  )

  it.live("10% loss makes a stream only slower", () =>
    Effect.gen(function*() {
      const [clean, lossy] = yield* Effect.forEach(
        [0, 0.1],
        (loss) =>
          simulate(
            { latency: 10, loss },
            (sim) =>
              timed(
                Effect.map(
                  throughTcp(sim, numbers(200)),
                  (chunks) => expect(chunks.join("")).toBe(numbers(200).join(""))
                )
              )
          )
      )
      expect(clean).toEqual(["ok", 40])
      expect(lossy![1]).toBeGreaterThan(240)
    }))

  scenario(
    "duplication repeats datagrams, and never a stream's bytes",
    { duplication: 1 },
    (sim) =>
      Effect.gen(function*() {
        expect(yield* throughUdp(sim, ["a", "b"])).toEqual(["a", "a", "b", "b"])
        expect((yield* throughTcp(sim, ["a", "b"])).join("")).toBe("ab")
      })
  )

  scenario(
    "reordering shuffles datagrams and loses none",
    { reordering: 0.3 },
    (sim) =>
      Effect.map(throughUdp(sim, numbers(50)), (received) => {
        expect(received).not.toEqual(numbers(50))
        expect(received.toSorted()).toEqual(numbers(50).toSorted())
      })
  )

  it.live("ab and cd are split and merged in every way, stay in order, and replay from the seed", () =>
    Effect.gen(function*() {
      const cuts = Effect.forEach(
        numbers(150),
        (seed) =>
          simulate(
            { seed: Number(seed), latency: 1, split: 0.5, merge: 0.5 },
            (sim) => Effect.map(throughTcp(sim, ["ab", "cd"]), (chunks) => chunks.join(" "))
          )
      )
      const seen = yield* cuts
      expect([...new Set(seen)].sort()).toEqual([
        "a b c d",
        "a b cd",
        "a bc d",
        "a bcd",
        "ab c d",
        "ab cd",
        "abc d",
        "abcd"
      ])
      expect(yield* cuts).toEqual(seen)
    }))

  scenario(
    "a link carries 10,000 datagrams at once, and drops the next",
    { latency: 1 },
    (sim) =>
      Effect.gen(function*() {
        const [client, server] = yield* datagrams(sim)
        yield* client.sendMessages(numbers(10_001).map((payload) => ({ payload })))
        yield* Effect.sleep(1)
        const batches = yield* Effect.replicateEffect(server.receiveMessages({ max: 1000, maxSize: 8 }), 10)
        expect(text(batches.flat().at(-1)!.payload)).toBe("9999")
        expect(yield* heard(server)).toEqual([])
      })
  )

  scenario(
    "multicast and broadcast reach every host that listens, each over its own link",
    { latency: 5 },
    (sim) =>
      Effect.gen(function*() {
        const [near, cutOff, outsider] = yield* Effect.forEach(
          ["server", "far", "outsider"],
          (name) => on(sim, name, Datagram.bind("0.0.0.0:5353"))
        )
        for (const member of [near!, cutOff!]) yield* member.socket.joinMulticastGroup("239.1.1.1")
        const sender = yield* on(sim, "client", Datagram.bind("0.0.0.0:0", { socketOptions: { broadcast: true } }))
        yield* sender.send("group", "239.1.1.1:5353")
        yield* sim.partition("client", "far")
        yield* sender.send("all", "255.255.255.255:5353")
        yield* sender.socket.setOptions({ multicastTtl: 0 })
        yield* sender.send("stays home", "239.1.1.1:5353")
        expect(yield* Effect.forEach([near!, cutOff!, outsider!], heard)).toEqual([
          ["group", "all"],
          ["group"],
          ["all"]
        ])
      })
  )

  it("a stream arrives whole in both directions, whatever the conditions, buffers and outages", () => {
    const chance = FastCheck.constantFrom(0, 0, 0.1, 0.3)
    const conditions: FastCheck.Arbitrary<SimNetwork.Options> = FastCheck.record({
      seed: FastCheck.nat(),
      latency: FastCheck.constantFrom(0, 0, 1, 40),
      jitter: FastCheck.constantFrom(0, 0, 30),
      bandwidth: FastCheck.constantFrom(Infinity, 5000),
      loss: FastCheck.constantFrom(0, 0, 0.1),
      split: chance,
      merge: chance
    })
    const sizes = FastCheck.array(FastCheck.nat(600), { maxLength: 6 })
    const outage = FastCheck.record({ at: FastCheck.nat(200), held: FastCheck.boolean(), oneWay: FastCheck.boolean() })
    const buffer = FastCheck.integer({ min: 50, max: 2000 })
    return FastCheck.assert(
      FastCheck.asyncProperty(
        conditions,
        FastCheck.tuple(sizes, sizes),
        buffer,
        outage,
        (options, writes, size, { at, held, oneWay }) =>
          Effect.runPromise(simulate(options, (sim) =>
            Effect.gen(function*() {
              const [begin, end] = held ? ["hold", "release"] as const : ["partition", "heal"] as const
              const outage = yield* Effect.forkChild(Effect.andThen(
                Effect.delay(sim[begin]("client", "server", { oneWay }), at),
                Effect.delay(sim[end]("client", "server"), "5 seconds")
              ))
              const listener = yield* listen(sim)
              yield* listener.setOptions({ receiveBufferSize: size, sendBufferSize: size })
              const ends = [yield* dial(sim), yield* Effect.flatMap(listener.accept, Connection.fromSocket)]
              const data = writes.map((sizes) =>
                sizes.map((size, index) => new Uint8Array(size).map((_, at) => at + index))
              )
              const received = yield* Effect.forEach(
                ends,
                (end, index) =>
                  Effect.zipWith(writeEach(end, data[index]!), Stream.runCollect(end.stream), (_, all) => all, {
                    concurrent: true
                  }),
                { concurrency: 2 }
              )
              expect(received.map((chunks) => Buffer.concat([...chunks]))).toEqual(
                data.map((chunks) => Buffer.concat(chunks)).reverse()
              )
              yield* Fiber.join(outage)
            })))
      ),
      fuzz
    )
  })
})
