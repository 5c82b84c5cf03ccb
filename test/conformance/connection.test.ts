import { Effect, Fiber, Metric, Option, Random, Stream } from "#effect"
import { expect } from "@effect/vitest"
import { Connection, SocketMetrics } from "effect-sockets"
import { forkAll, repeatN } from "../support/effects.js"
import {
  connectedPair,
  flood,
  outcomeOf,
  patterned,
  readText,
  readToEnd,
  some,
  started,
  text,
  transports
} from "./connected.js"
import { onEachDriver } from "./harness.js"

const MiB = 1024 * 1024
const counted = (counter: Metric.Counter<number>) => Effect.map(Metric.value(counter), ({ count }) => count)

const writeInPieces = (connection: Connection.Connection, data: Uint8Array, seed: number) =>
  Effect.gen(function*() {
    for (let offset = 0; offset < data.length;) {
      const size = Math.round(2 ** (yield* Random.nextBetween(0, 14)))
      yield* connection.write(data.subarray(offset, offset += size))
    }
    yield* connection.endWrite
  }).pipe((writing) => Random.withSeed(writing, seed))

for (const transport of transports) {
  const pair = connectedPair(transport)

  onEachDriver(`Reading a ${transport} connection`, (test) => {
    test("gives bytes, and then the end of input again and again", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        yield* Effect.andThen(client.write("grüß"), client.endWrite)
        expect(yield* readText(server)).toBe("grüß")
        expect(yield* server.read).toEqual(Option.none())
        expect(yield* server.readInto(new Uint8Array(1))).toBe(0)
        yield* server.readable
      }))

    test("into a buffer touches only that view, and an empty one waits for nothing", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        expect(yield* server.readInto(new Uint8Array(0))).toBe(0)
        yield* Effect.andThen(client.write("abc"), client.endWrite)
        const buffer = Buffer.from("...")
        expect(yield* server.readInto(buffer.subarray(1, 2))).toBe(1)
        expect([text(buffer), yield* readText(server)]).toEqual([".a.", "bc"])
      }))

    test("exactly joins chunks, and keeps what came if the input ends early", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        expect(yield* server.readExactly(0)).toHaveLength(0)
        const reading = yield* started(server.readExactly(4))
        yield* Effect.all([client.write("ab"), client.write("cdef"), client.endWrite])
        expect(text(yield* Fiber.join(reading))).toBe("abcd")
        const error = yield* Effect.flip(server.readExactly(2 ** 31 - 1))
        expect(error).toMatchObject({ _tag: "UnexpectedEnd", detail: "2 of 2147483647 bytes came" })
        expect(yield* readText(server)).toBe("ef")
      }))

    test("exactly refuses a count that is none", () =>
      Effect.gen(function*() {
        const [, server] = yield* pair
        for (const count of [-1, 1.5, NaN, 2 ** 31]) {
          expect((yield* Effect.flip(server.readExactly(count))).message).toContain(`not ${count}`)
        }
      }))

    test("gives bytes that were put back first, and they wake a reader", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const reading = yield* started(some(server.read))
        const first = Buffer.from("1")
        yield* server.unread(first)
        first.fill(0)
        expect(text(yield* Fiber.join(reading))).toBe("1")
        yield* Effect.andThen(client.write("4"), client.endWrite)
        yield* Effect.andThen(server.unread(Buffer.from("3")), server.unread(Buffer.from("2")))
        expect(yield* readText(server)).toBe("234")
      }))

    test("loses no byte to an interruption or a time-out", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const reads: ReadonlyArray<Effect.Effect<unknown, { readonly _tag: string }>> = [
          server.read,
          server.readInto(new Uint8Array(8)),
          Stream.runDrain(server.stream)
        ]
        for (const read of reads) yield* Effect.flatMap(started(read), Fiber.interrupt)
        yield* server.socket.setTimeout("5 millis")
        for (const read of reads) expect(yield* outcomeOf(read)).toBe("TimedOut")
        yield* client.write("part")
        yield* server.socket.conditionWait("readable", { timeout: "1 minute" })
        expect(yield* outcomeOf(server.readExactly(100))).toBe("TimedOut")
        yield* server.socket.setTimeout(Infinity)
        yield* Effect.flatMap(started(server.readExactly(100)), Fiber.interrupt)
        yield* Effect.andThen(client.write(" and rest"), client.endWrite)
        expect(yield* readText(server)).toBe("part and rest")
      }))

    test("loses no byte when a reader is interrupted just as each arrives", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const got: Array<number> = []
        const take = Effect.map(some(server.read), (bytes) => got.push(...bytes))
        for (let byte = 0; byte < 100; byte++) {
          const reader = yield* started(take)
          yield* client.write(Uint8Array.of(byte))
          if (byte % 2 === 0) yield* Effect.race(server.readable, Fiber.await(reader))
          yield* Fiber.interrupt(reader)
        }
        yield* client.endWrite
        expect([...got, ...yield* readToEnd(server)]).toEqual(Array.from({ length: 100 }, (_, byte) => byte))
      }))

    test("can be raced by readiness, which consumes nothing", () =>
      Effect.gen(function*() {
        const [[, quiet], [client, busy]] = yield* Effect.all([pair, pair])
        const race = yield* started(Effect.raceAll([quiet, busy].map((c) => Effect.as(c.readable, c))))
        yield* Effect.andThen(client.write("x"), client.endWrite)
        expect(yield* Fiber.join(race)).toBe(busy)
        expect(yield* readText(busy)).toBe("x")
      }))

    test("from several fibers gives each byte to one of them", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const readers = yield* started(Effect.replicateEffect(server.readExactly(2), 3, { concurrency: 3 }))
        yield* client.write("aabbcc")
        expect((yield* Fiber.join(readers)).map(text).sort()).toEqual(["aa", "bb", "cc"])
      }))

    test("gives buffers that are the caller's, and hold no other connection's bytes", () =>
      Effect.gen(function*() {
        const [[one, secretive], [other, plain]] = yield* Effect.all([pair, pair])
        const kept: Array<Uint8Array> = []
        for (const size of [5, 3000, 100_000]) {
          yield* Effect.all([one.write("S".repeat(size + 50)), secretive.readExactly(size + 50)], { concurrency: 2 })
          yield* Effect.forkChild(other.write("p".repeat(size)))
          for (let left = size; left > 0; left -= kept.at(-1)?.length ?? 0) kept.push(yield* some(plain.read))
        }
        for (const bytes of kept) {
          expect(text(bytes)).toMatch(/^p+$/)
          expect(Buffer.from(bytes.buffer).includes("SSSS")).toBe(false)
        }
      }))

    test("survives the transfer of a buffer that it gave", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        for (const letter of "ab") {
          yield* client.write(letter)
          const bytes = yield* some(server.read)
          expect(text(structuredClone(bytes, { transfer: [bytes.buffer as ArrayBuffer] }))).toBe(letter)
        }
      }))

    test("takes nothing until it is asked, so a peer with 64 MiB stalls", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const [read, written] = [yield* counted(SocketMetrics.bytesRead), yield* counted(SocketMetrics.bytesWritten)]
        yield* client.socket.setTimeout("100 millis")
        const writing = yield* Effect.forkChild(outcomeOf(client.write(flood())))
        const chunk = yield* some(server.read)
        expect(yield* Fiber.join(writing)).toBe("TimedOut")
        expect((yield* counted(SocketMetrics.bytesRead)) - read).toBe(chunk.length)
        expect((yield* counted(SocketMetrics.bytesWritten)) - written).toBeLessThan(32 * MiB)
      }))
  })

  onEachDriver(`Writing to a ${transport} connection`, (test) => {
    test("carries 1 MiB each way at once, in pieces of 1 B to 16 KiB", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const [up, down] = [patterned(MiB, 1), patterned(MiB, 2)]
        const [atServer, atClient] = yield* Effect.all(
          [readToEnd(server), readToEnd(client), writeInPieces(client, up, 1), writeInPieces(server, down, 2)],
          { concurrency: "unbounded" }
        )
        expect([atServer.equals(up), atClient.equals(down)]).toEqual([true, true])
      }))

    test("nothing does nothing: the peer sees no end of input", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        yield* Effect.all([
          client.write(""),
          client.write(new Uint8Array(0)),
          client.writeAll([]),
          client.writeAll([""])
        ])
        yield* client.write("x")
        expect(text(yield* some(server.read))).toBe("x")
      }))

    test("gathers more chunks than one system call takes", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const chunks = Array.from({ length: 3000 }, (_, n) => n % 7 === 0 ? "" : n % 2 ? `${n}é` : patterned(n, n))
        yield* Effect.forkChild(Effect.andThen(client.writeAll(chunks), client.endWrite))
        expect((yield* readToEnd(server)).equals(Buffer.concat(chunks.map((chunk) => Buffer.from(chunk))))).toBe(true)
      }))

    test("from ten fibers splits no record", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const writer = (id: number) => {
          const record = new Uint8Array(100_000).fill(id)
          const once = id % 2 ? client.write(record) : client.writeAll([record.subarray(0, 9), record.subarray(9)])
          return repeatN(once, 9)
        }
        yield* forkAll(Array.from({ length: 10 }, (_, id) => writer(id)))
        const counts = new Array<number>(10).fill(0)
        for (let count = 0; count < 100; count++) {
          const record = yield* server.readExactly(100_000)
          const id = record[0] ?? 0
          expect(Buffer.alloc(100_000, id).equals(record)).toBe(true)
          counts[id] = (counts[id] ?? 0) + 1
        }
        expect(counts).toEqual(new Array(10).fill(10))
      }))

    test("fails after a write that was interrupted part-way, and the peer gets only its start", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const writing = yield* Effect.forkChild(client.write(flood()))
        yield* Effect.andThen(server.readable, Fiber.interrupt(writing))
        expect(yield* outcomeOf(client.write("more"))).toBe("WriteInterrupted")
        const { socket } = client
        const others = [
          client.writeAll(["more"]),
          socket.send("more"),
          socket.trySend("more"),
          socket.sendMessage({ payload: "more" })
        ]
        for (const other of others) expect(yield* outcomeOf(Effect.asVoid(other))).toBe("WriteInterrupted")
        yield* client.close
        expect((yield* readToEnd(server)).includes("more")).toBe(false)
      }))

    test("is done with the caller's bytes when it ends", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const reading = yield* Effect.forkChild(readToEnd(server))
        for (const size of [10, 8 * MiB]) {
          const data = Buffer.alloc(size, 1)
          yield* client.write(data)
          data.fill(2)
        }
        yield* client.endWrite
        expect((yield* Fiber.join(reading)).equals(Buffer.alloc(10 + 8 * MiB, 1))).toBe(true)
      }))

    test("through its Sink ends the output with the input", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        yield* Stream.run(Stream.concat(Stream.make("a"), Stream.make(Buffer.from("b"), "c")), client.sink)
        expect(yield* readText(server)).toBe("abc")
      }))

    test("through its Sink leaves the output open if the input fails", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const failing = Stream.concat(Stream.make("a"), Stream.fail("broken"))
        expect(yield* Effect.flip(Stream.run(failing, client.sink))).toBe("broken")
        yield* Effect.andThen(client.write("b"), client.endWrite)
        expect(yield* readText(server)).toBe("ab")
      }))
  })

  onEachDriver(`A pipe between ${transport} connections`, (test) => {
    test("relays 8 MiB to an echo and back, and passes each end of input on", () =>
      Effect.gen(function*() {
        const [[client, front], [back, echo]] = yield* Effect.all([pair, pair])
        const data = patterned(8 * MiB)
        const [returned] = yield* Effect.all([
          readToEnd(client),
          Effect.andThen(client.write(data), client.endWrite),
          Connection.pipe(front, back),
          Connection.pipe(back, front),
          Connection.pipe(echo, echo)
        ], { concurrency: "unbounded" })
        expect(returned.equals(data)).toBe(true)
      }))

    test("starts with the bytes that were put back, and obeys the time-out", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        yield* Effect.andThen(server.unread(Buffer.from("head")), server.socket.setTimeout("5 millis"))
        expect(yield* outcomeOf(Connection.pipe(server, server))).toBe("TimedOut")
        expect(text(yield* client.readExactly(4))).toBe("head")
      }))
  })
}
