/** Each limit, far past it and well below it, in a server with little memory. Other tests cover the exact boundaries. */
import { Effect, Fiber, type Layer, type Scope } from "#effect"
import { expect, layer } from "@effect/vitest"
import { ProxyProtocol } from "effect-sockets"
import { createSocket } from "node:dgram"
import type { Socket } from "node:net"
import { repeatN } from "../support/effects.js"
import {
  ask,
  askUntil,
  dial,
  dialMany,
  flood,
  floodSize,
  floodUntilStalled,
  MiB,
  origin,
  outcomes,
  secured,
  server
} from "./limits-peer.js"

/** How far the server's memory may ever rise. Most of it is room for garbage that has not been collected yet. */
const growthCap = floodSize / 2
/** More than the buffers of both sockets and the largest limit hold together. */
const inFlight = 96 * MiB

const bytes = (...parts: ReadonlyArray<Uint8Array | string>) => Buffer.concat(parts.map((part) => Buffer.from(part)))
const hex = (text: string) => Buffer.from(text, "hex")
const filler = (size: number) => "a".repeat(size)
const times = <A>(count: number, value: A) => Array.from({ length: count }, () => value)

const prefix = (size: number) => hex(size.toString(16).padStart(8, "0"))
const proxyV2 = "0d0a0d0a000d0a515549540a2111"
const largeHeader = Effect.runSync(Effect.fromResult(ProxyProtocol.encode({
  version: 2,
  remoteAddress: "127.0.0.1:1",
  localAddress: "127.0.0.1:2",
  fields: [{ type: 5, value: filler(4000) }]
})))
/** A TLS record that starts a hello of 16 MiB, and one that goes on with it. */
const helloStart = hex("160301000401ffffff")
const helloPart = bytes(hex("1603014000"), filler(0x4000))

/** What is pushed, at which port, how that ends, and the large but lawful input that the port then takes. */
const endless = [
  ["a line", "lines", "", "a", "FrameTooLarge", times(100, `${filler(60_000)}\n`), 6_000_000],
  ["a frame", "delimited", "", "\r\n\ra", "FrameTooLarge", times(10, `${filler(1_000_000)}\r\n\r\n`), 10_000_000],
  [
    "a frame of 4 GiB",
    "prefixed",
    prefix(2 ** 32 - 1),
    "a",
    "FrameTooLarge",
    times(10, bytes(prefix(1_000_000), filler(1_000_000))),
    10_000_000
  ],
  ["a PROXY line", "relayed", "PROXY UNKNOWN ", "a", "FrameTooLarge", ["PROXY UNKNOWN\r\n", filler(MiB)], MiB],
  ["a PROXY header", "relayed", hex(`${proxyV2}ffff`), "a", "FrameTooLarge", [largeHeader, filler(MiB)], MiB]
] as const

const established = "HTTP/1.1 200 OK\r\n"
const header = (size: number) => `X-Filler: ${filler(size)}\r\n`

/** What a server that is dialled pushes, the question that dials it, and how that ends. */
const endlessReplies = [
  ["a proxy's header", "tunnel", `${established}X-Filler: `, "a", "ProxyFailed"],
  ["a proxy's headers", "tunnel", established, header(10), "ProxyFailed"],
  ["a proxy's interim replies", "tunnel", "", "HTTP/1.1 100 Continue\r\n\r\n", "ProxyFailed"],
  ["an HTTP response's headers", "get", established, header(10), "RequestError"],
  ["an HTTP response's body", "get", `${established}\r\n`, "a", "ResponseError"]
] as const

const largeReplies = [
  ["a proxy's reply", "tunnel", `${established}${header(60_000)}\r\n`],
  ["an HTTP response", "get", `${established}${header(15_000)}Content-Length: ${4 * MiB}\r\n\r\n`]
] as const

type Requirements = Layer.Success<ReturnType<typeof server>> | Scope.Scope

for (const driver of ["native", "portable"]) {
  layer(server(driver), { excludeTestServices: true, timeout: "1 minute" })(`under a cap [${driver}]`, (it) => {
    const test = <E>(name: string, body: () => Effect.Effect<void, E, Requirements>) =>
      it.scoped(name, () =>
        Effect.gen(function*() {
          yield* ask("sleep")
          yield* body()
          expect(Number(yield* ask("growth"))).toBeLessThan(growthCap)
        }))

    for (const [what, port, head, unit, error, lawful, size] of endless) {
      test(`${what} without end is refused, and the next client's large input is taken`, () =>
        Effect.gen(function*() {
          expect(yield* flood(yield* dial(port), head, unit)).toBeLessThan(inFlight)
          expect(yield* outcomes(port)).toEqual([error])
          const next = yield* dial(port)
          next.end(bytes(...lawful))
          expect(yield* outcomes(port)).toEqual([String(size)])
        }))
    }

    test("a TLS hello without end is refused, and the next client's 10 MiB are taken", () =>
      Effect.gen(function*() {
        expect(yield* flood(yield* dial("secure"), helloStart, helloPart)).toBeLessThan(inFlight)
        expect(yield* outcomes("secure")).toEqual(["TlsFailed"])
        const next = yield* secured(yield* dial("secure"))
        next.resume().end(filler(10 * MiB))
        expect(yield* outcomes("secure")).toEqual([String(10 * MiB)])
      }))

    for (const [port, count, head] of [["prefixed", 400, prefix(MiB)], ["exactly", 4, ""]] as const) {
      test(`lengths that are announced and never sent take no memory: ${port}`, () =>
        Effect.gen(function*() {
          const clients = yield* dialMany(port, count)
          for (const client of clients) client.write(bytes(head, "a"))
          expect(yield* askUntil(`${port}.busy`, (busy) => Number(busy) === count)).toBe(String(count))
          expect(Number(yield* ask("growth"))).toBeLessThan(growthCap)
          for (const client of clients) client.end()
          expect(yield* outcomes(port, count)).toEqual(times(count, "UnexpectedEnd"))
        }))
    }

    test("floods at connections that linger are cut off", () =>
      Effect.gen(function*() {
        const clients = yield* dialMany("farewell", 4)
        expect(yield* outcomes("farewell", 4)).toEqual(times(4, "said"))
        const sent = yield* Effect.forEach(clients, (client) => flood(client, "", "a"), { concurrency: 4 })
        expect(Math.min(...sent)).toBeGreaterThan(15 * MiB)
        expect(Math.max(...sent)).toBeLessThan(inFlight)
      }))

    for (const port of ["sleeper", "secureSleeper", "platform", "duplex"]) {
      test(`a flood at a reader that sleeps stalls, and all of it is there when that wakes: ${port}`, () =>
        Effect.gen(function*() {
          const plain = yield* dial(port)
          const client: Socket = port === "secureSleeper" ? yield* secured(plain) : plain
          const sent = yield* floodUntilStalled(client)
          expect(sent).toBeLessThan(inFlight)
          yield* ask("wake")
          client.resume().end()
          expect(yield* outcomes(port)).toEqual([String(sent)])
        }))
    }

    test("a flood at an echo stalls while its sender does not read, and then all of it comes back", () =>
      Effect.gen(function*() {
        const client = yield* dial("echo")
        const sent = yield* floodUntilStalled(client)
        expect(sent).toBeLessThan(inFlight)
        yield* Effect.callback<void>((resume) => void client.once("end", () => resume(Effect.void)).resume().end())
        expect([client.bytesRead, yield* outcomes("echo")]).toEqual([sent, ["echoed"]])
      }))

    test("a flood of datagrams is dropped and counted, and later ones arrive", () =>
      Effect.gen(function*() {
        const port = Number(yield* ask("datagram.port"))
        const socket = yield* Effect.acquireRelease(
          Effect.sync(() => createSocket("udp4").bind(0, "127.0.0.1")),
          (socket) => Effect.sync(() => socket.close())
        )
        const send = (payload: Uint8Array) =>
          Effect.callback<void, Error>((resume) =>
            socket.send(payload, port, "127.0.0.1", (error) => resume(error ? Effect.fail(error) : Effect.void))
          )
        const payload = Buffer.alloc(60_000)
        // A question after each few, so that a driver which queues them itself gets to see them all.
        const burst = Effect.andThen(repeatN(send(payload), 2), ask("ping"))
        const bursts = Math.ceil(1.25 * growthCap / (3 * payload.length))
        yield* repeatN(burst, bursts - 1)
        expect(Number(yield* ask("datagram.dropped"))).toBeGreaterThan(bursts)
        const kept = (yield* ask("datagram.sizes")).split(",")
        expect(new Set(kept)).toEqual(new Set(["60000"]))
        expect(kept.length).toBeLessThan(bursts / 10)
        yield* send(Buffer.alloc(15_000))
        expect(yield* askUntil("datagram.sizes", (sizes) => sizes.endsWith("15000"))).toMatch(/15000$/)
      }))

    for (const [what, question, head, unit, error] of endlessReplies) {
      test(`${what} without end: the call fails`, () =>
        Effect.gen(function*() {
          const { client, port } = yield* origin
          const answer = yield* Effect.forkChild(ask(`${question} ${port}`))
          expect(yield* flood(yield* client, head, unit)).toBeLessThan(inFlight)
          expect(yield* Fiber.join(answer)).toBe(error)
        }))
    }

    for (const [what, question, head] of largeReplies) {
      test(`${what} that is large and within the limits is taken`, () =>
        Effect.gen(function*() {
          const { client, port } = yield* origin
          const answer = yield* Effect.forkChild(ask(`${question} ${port}`))
          const socket = yield* client
          socket.end(head + filler(4 * MiB))
          expect(yield* Fiber.join(answer)).toBe(String(4 * MiB))
        }))
    }

    for (const port of ["hastySecure", "hastyRelayed", "hastyIdle", "hastyLines"]) {
      test(`100 silent clients are all timed out: ${port}`, () =>
        Effect.gen(function*() {
          yield* dialMany(port, 100)
          expect(yield* outcomes(port, 100)).toEqual(times(100, "TimedOut"))
        }))
    }

    test("100 clients of 4 workers wait with their data, and are all served", () =>
      Effect.gen(function*() {
        const data = Buffer.alloc(MiB)
        for (const client of yield* dialMany("few", 100)) client.end(data)
        yield* repeatN(ask("ping"), 99)
        expect(yield* askUntil("few.busy", (busy) => Number(busy) >= 4)).toBe("4")
        yield* ask("wake")
        expect(yield* outcomes("few", 100)).toEqual(times(100, String(data.length)))
      }))

    test("of 100 clients of 4 workers that shed, 96 are closed, and the 4 are served", () =>
      Effect.gen(function*() {
        const served = yield* dialMany("shedding", 4)
        const shed = yield* dialMany("shedding", 96)
        expect(yield* Effect.promise(() => Promise.all(shed.map((client) => client.toArray())))).toEqual(times(96, []))
        yield* ask("wake")
        for (const client of served) client.end("abc")
        expect(yield* outcomes("shedding", 4)).toEqual(times(4, "3"))
      }))

    test("of 100 connections from a peer that may have 4, 96 are refused, and the 4 are served", () =>
      Effect.gen(function*() {
        for (const client of yield* dialMany("perPeer", 100)) client.end("abc")
        expect(yield* outcomes("perPeer", 96)).toEqual(times(96, "TooManyConnections"))
        yield* ask("wake")
        expect(yield* outcomes("perPeer", 4)).toEqual(times(4, "3"))
      }))
  })
}
