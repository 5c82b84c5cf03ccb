import { Effect, Fiber, Option, Stream } from "#effect"
import { expect } from "@effect/vitest"
import { Framing } from "effect-sockets"
import { forkAll } from "../support/effects.js"
import { connectedPair, outcomeOf, patterned, readText, some, started, text, transports } from "./connected.js"
import { onEachDriver } from "./harness.js"

for (const transport of transports) {
  const pair = connectedPair(transport)

  onEachDriver(`Framing a ${transport} connection`, (test) => {
    test("carries lines from a Sink to a Stream", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const lines = Array.from({ length: 2000 }, (_, n) => "€😀".repeat(n % 50))
        yield* Effect.forkChild(Stream.run(Stream.fromIterable(lines), Framing.lines(client, { ending: "\r\n" }).sink))
        expect([...yield* Stream.runCollect(Framing.lines(server).stream)]).toEqual(lines)
      }))

    test("answers a long pipeline in order, to a client that reads late", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const lines = Array.from({ length: 5000 }, (_, n) => String(n))
        const reply = (line: string) => line.repeat(Number(line) % 500 === 0 ? 10_000 : 20)
        const responding = Framing.respond(Framing.lines(server), (line) => Effect.succeed(reply(line)))
        yield* started(Effect.andThen(responding, server.close))
        yield* started(Stream.run(Stream.fromIterable(lines), Framing.lines(client).sink))
        expect(yield* readText(client)).toBe(lines.map((line) => `${reply(line)}\n`).join(""))
      }))

    test("carries large frames from several fibers, each whole", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const frames = [0, 1, 70_000, 1024 * 1024].map((size) => patterned(size, size))
        yield* forkAll(frames.map((frame) => Framing.lengthPrefixed(client).write(frame)))
        const got = yield* Effect.replicateEffect(some(Framing.lengthPrefixed(server).read), frames.length)
        expect(got.map(({ length }) => length).sort((a, b) => a - b)).toEqual(frames.map(({ length }) => length))
        for (const frame of got) expect(Buffer.compare(frame, patterned(frame.length, frame.length))).toBe(0)
      }))

    test("takes turns with other framings and raw reads, over a pipelined input", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        yield* Effect.forkChild(
          Effect.andThen(client.write(`${"$4\r\na\r\nb\x02hiz\0".repeat(5000)}rest`), client.endWrite)
        )
        const lines = Framing.lines(server)
        const request = Effect.all([
          Effect.flatMap(some(lines.read), (head) => server.readExactly(Number(head.slice(1)))),
          some(Framing.lengthPrefixed(server, { prefixSize: 1 }).read),
          some(Framing.delimited(server, "\0").read)
        ])
        const requests = yield* Effect.replicateEffect(request, 5000)
        expect([...new Set(requests.map((parts) => parts.map(text).join()))]).toEqual(["a\r\nb,hi,z"])
        expect(yield* readText(server)).toBe("rest")
      }))

    test("keeps half a character through a time-out and an interruption", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const lines = Framing.lines(server)
        const euro = Buffer.from("€\nlast")
        yield* Effect.all([client.write(euro.subarray(0, 1)), server.readable, server.socket.setTimeout("5 millis")])
        expect(yield* outcomeOf(lines.read)).toBe("TimedOut")
        yield* server.socket.setTimeout(Infinity)
        yield* Effect.flatMap(started(lines.read), Fiber.interrupt)
        yield* Effect.andThen(client.write(euro.subarray(1)), client.close)
        expect(yield* Effect.replicateEffect(lines.read, 3))
          .toEqual([Option.some("€"), Option.some("last"), Option.none()])
      }))

    test("refuses a line over its maximum while the peer is still sending, and can say so", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const lines = Framing.lines(server)
        const refusal = Effect.catchTag(lines.read, "FrameTooLarge", ({ maxSize }) => lines.write(`over ${maxSize}`))
        yield* Effect.forkChild(Effect.andThen(refusal, server.close))
        yield* client.write(new Uint8Array(4 * 1024 * 1024))
        expect(yield* readText(client)).toBe("over 65536\n")
      }))
  })
}
