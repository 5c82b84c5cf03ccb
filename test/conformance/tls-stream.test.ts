import { Effect, Fiber, Option } from "#effect"
import { expect } from "@effect/vitest"
import { Connection } from "effect-sockets"
import { repeatN } from "../support/effects.js"
import { runtime } from "../support/runtime.js"
import { connectedPair, flood, outcomeOf, patterned, readText, readToEnd, some, started, text } from "./connected.js"
import { onEachDriver } from "./harness.js"
import { relayedPair, secure, securedPair } from "./secured.js"

const echoes = (client: Connection.Connection, server: Connection.Connection, size: number) =>
  Effect.gen(function*() {
    const sent = patterned(size)
    const [received] = yield* Effect.all(
      [readToEnd(client), Effect.andThen(client.write(sent), client.endWrite), Connection.pipe(server, server)],
      { concurrency: 3 }
    )
    expect(received.equals(sent)).toBe(true)
  })

onEachDriver("a connection under TLS", (test, driver) => {
  for (const maxVersion of ["TLSv1.3", "TLSv1.2"] as const) {
    const halfCloses = runtime !== "Bun" || driver === "simulated" || maxVersion === "TLSv1.3"

    test(`echoes megabytes over ${maxVersion}`, () =>
      Effect.gen(function*() {
        const [client, server] = yield* securedPair({ client: { maxVersion } })
        if (halfCloses) return yield* echoes(client, server, 3_000_000)
        const sent = patterned(3_000_000)
        yield* Effect.forkScoped(Connection.pipe(server, server))
        const [received] = yield* Effect.all([client.readExactly(sent.length), client.write(sent)], { concurrency: 2 })
        expect(Buffer.compare(sent, received)).toBe(0)
      }))

    test(`goes on reading after endWrite over ${maxVersion}`, () =>
      Effect.gen(function*() {
        const [client, server] = yield* securedPair({ client: { maxVersion } })
        yield* client.writeAll(["ques", "tion"])
        yield* client.endWrite
        yield* client.endWrite
        expect(yield* outcomeOf(client.write("more"))).toBe("BrokenPipe")
        expect(yield* readText(server)).toBe("question")
        if (!halfCloses) {
          expect((yield* Effect.flip(server.write("answer"))).message).toContain("Bun cannot write after")
          yield* server.close
          return expect(yield* outcomeOf(client.read)).not.toBe("succeeded")
        }
        yield* server.write("answer")
        yield* server.close
        expect(yield* readText(client)).toBe("answer")
      }))
  }

  test("works on a Unix socket", () =>
    Effect.flatMap(
      Effect.flatMap(connectedPair("unix"), secure),
      ([client, server]) => echoes(client, server, 700_000)
    ))

  test("works inside other TLS, and each layer has its own session", () =>
    Effect.gen(function*() {
      const outer = yield* securedPair({ client: { alpn: ["outer"] }, server: { alpn: ["outer"] } })
      const [client, server] = yield* secure(outer, { client: { alpn: ["inner"] }, server: { alpn: ["inner"] } })
      expect([outer[0].tls.alpn, client.tls.alpn]).toEqual(["outer", "inner"])
      yield* echoes(client, server, 1_500_000)
    }))

  test("keeps no reference to what was written", () =>
    Effect.gen(function*() {
      const [client, server] = yield* securedPair()
      const buffer = new Uint8Array(1)
      for (let i = 0; i < 50; i++) yield* client.write(buffer.fill(i))
      expect([...yield* server.readExactly(50)]).toEqual([...Array(50).keys()])
    }))

  test("leaves what was read alone while more passes", () =>
    Effect.gen(function*() {
      const [client, server] = yield* securedPair()
      const sent = patterned(16 * 1024)
      yield* client.write(sent)
      const kept = yield* some(server.read)
      yield* echoes(client, server, 500_000)
      expect(kept.length).toBeGreaterThan(0)
      expect(Buffer.compare(kept, sent.subarray(0, kept.length))).toBe(0)
    }))

  test("gives a record in parts to readInto, and counts the rest as available", () =>
    Effect.gen(function*() {
      const [client, server] = yield* securedPair()
      yield* client.write("abcdef")
      const buffer = new Uint8Array(4)
      expect(yield* server.readInto(buffer)).toBe(4)
      expect(yield* server.socket.available).toBe(2)
      yield* server.readable
      expect(text(buffer) + text(yield* some(server.read))).toBe("abcdef")
    }))

  test("never interleaves concurrent writes", () =>
    Effect.gen(function*() {
      const [client, server] = yield* securedPair()
      const size = 600_000
      const writes = Effect.forEach([1, 2, 3], (n) => client.write(Buffer.alloc(size, n)), { concurrency: 3 })
      const [received] = yield* Effect.all([server.readExactly(3 * size), writes], { concurrency: 2 })
      const parts = [0, 1, 2].map((i) => [...new Set(received.subarray(i * size, (i + 1) * size))].join())
      expect(parts.sort()).toEqual(["1", "2", "3"])
    }))

  test("makes a writer wait for a peer that does not read, and refuses to go on after a torn write", () =>
    Effect.gen(function*() {
      const [client] = yield* securedPair()
      yield* client.socket.setTimeout("100 millis")
      expect(yield* outcomeOf(client.write(flood()))).toBe("TimedOut")
      expect(yield* outcomeOf(client.write("more"))).toBe("WriteInterrupted")
    }))

  test("loses nothing to an interrupted read", () =>
    Effect.gen(function*() {
      const [client, server] = yield* securedPair()
      yield* client.write("ab")
      yield* server.readable
      const reader = yield* started(server.readExactly(4))
      yield* Fiber.interrupt(reader)
      yield* client.write("cd")
      expect(text(yield* server.readExactly(4))).toBe("abcd")
    }))

  test("serves two readers from one record", () =>
    Effect.gen(function*() {
      const [client, server] = yield* securedPair()
      const readers = yield* started(
        Effect.forEach([1, 2], () => server.readInto(new Uint8Array(1)), { concurrency: 2 })
      )
      yield* client.write("ab")
      expect(yield* Fiber.join(readers)).toEqual([1, 1])
    }))

  test("delivers what was written, and a clean end, when it closes with input unread", () =>
    Effect.gen(function*() {
      const [client, server] = yield* securedPair()
      yield* client.write("never read")
      const sent = patterned(2_000_000)
      const [received] = yield* Effect.all([readToEnd(client), Effect.andThen(server.write(sent), server.close)], {
        concurrency: 2
      })
      expect(received.equals(sent)).toBe(true)
    }))

  test("wakes a blocked read with Closed", () =>
    Effect.gen(function*() {
      const [client] = yield* securedPair()
      const reader = yield* started(outcomeOf(client.read))
      yield* client.close
      expect(yield* Fiber.join(reader)).toBe("Closed")
    }))

  test("reports a reset as a reset, even with allowTruncation", () =>
    Effect.gen(function*() {
      const [client, server] = yield* securedPair({ server: { allowTruncation: true } })
      yield* client.socket.abort
      expect(yield* outcomeOf(server.read)).toBe("ConnectionReset")
    }))

  test("fails a write to a peer that has gone", () =>
    Effect.gen(function*() {
      const [client, server] = yield* securedPair()
      yield* server.socket.abort
      const outcome = yield* outcomeOf(repeatN(client.write(new Uint8Array(100_000)), 1000))
      expect(["ConnectionReset", "BrokenPipe"]).toContain(outcome)
    }))

  for (const allowTruncation of [false, true]) {
    test(`gives all data and then ${allowTruncation ? "ends, if allowed," : "fails"} with no close_notify`, () =>
      Effect.gen(function*() {
        const { client, server, toClient, toServer } = yield* relayedPair({ server: { allowTruncation } })
        yield* client.write("the first half")
        const record = yield* some(toClient.read)
        expect(text(record)).not.toContain("first half")
        yield* toServer.write(record)
        yield* toServer.endWrite
        expect(text(yield* server.readExactly(14))).toBe("the first half")
        if (allowTruncation) return expect(yield* server.read).toEqual(Option.none())
        const error = yield* Effect.flip(server.read)
        expect([error._tag, error.message]).toEqual(["TlsFailed", expect.stringContaining("no close_notify")])
        expect(yield* outcomeOf(server.read)).toBe("TlsFailed")
      }))
  }

  test("takes two bytes of data for data, and no close_notify that has jumped a record for the end", () =>
    Effect.gen(function*() {
      const { client, server, toClient, toServer } = yield* relayedPair()
      yield* client.write(Uint8Array.of(1, 0))
      for (const byte of yield* some(toClient.read)) yield* toServer.write(Uint8Array.of(byte))
      expect([...yield* server.readExactly(2)]).toEqual([1, 0])
      yield* client.write("dropped on its way")
      yield* some(toClient.read)
      yield* client.endWrite
      yield* toServer.write(yield* some(toClient.read))
      expect(yield* outcomeOf(server.read)).toBe("TlsFailed")
    }))

  test("fails in both directions after a record that was changed on its way", () =>
    Effect.gen(function*() {
      const { client, server, toClient, toServer } = yield* relayedPair({ server: { allowTruncation: true } })
      yield* client.write("pay 10")
      const record = yield* some(toClient.read)
      yield* toServer.write(record.map((byte, i) => i === record.length - 1 ? byte ^ 1 : byte))
      const error = yield* Effect.flip(server.read)
      expect([error._tag, error.message]).toEqual(["TlsFailed", expect.stringMatching(/bad record mac|cannot decrypt/)])
      expect(yield* outcomeOf(server.write("ok"))).toBe("TlsFailed")
    }))
})
