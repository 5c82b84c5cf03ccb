import { Clock, Effect, Fiber, Option, TestClock } from "#effect"
import { sleepers } from "#effect/test/clock"
import { expect, it } from "@effect/vitest"
import { ControlMessage, Datagram, Socket } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { closeSync, fstatSync, openSync, readFileSync } from "node:fs"
import { runInNewContext } from "node:vm"
import { outcomeOf, patterned, socketPair, started, text } from "../../../test/conformance/connected.js"
import { outgoing, texts, udpPair, unixPair } from "../../../test/conformance/datagrams.js"
import { socketPath } from "../../../test/conformance/harness.js"

const native = Effect.provide(NodeNetwork.layerNative)

const detached = () => {
  const bytes = new Uint8Array(100)
  structuredClone(bytes.buffer, { transfer: [bytes.buffer] })
  return bytes
}

it.scopedLive("a received file is close-on-exec, stays its owner's if it is no socket, and outlives the scope once taken", () =>
  Effect.gen(function*() {
    const [a, b] = yield* Socket.pair()
    const sent = openSync("/dev/null", "r")
    yield* a.sendMessage({ payload: [], control: [ControlMessage.rights([sent])] })
    closeSync(sent)
    const fd = yield* Effect.scoped(Effect.gen(function*() {
      const [descriptor] = ControlMessage.descriptors(yield* b.receiveMessage({ into: [] }))
      expect(yield* outcomeOf(ControlMessage.takeSocket(descriptor!))).toBe("InvalidArgument")
      return yield* descriptor!.take
    }))
    const [, flags] = /flags:\s*(\d+)/.exec(readFileSync(`/proc/self/fdinfo/${fd}`, "utf8"))!
    expect(parseInt(flags!, 8) & 0o2000000).not.toBe(0)
    expect(fstatSync(fd).isCharacterDevice()).toBe(true)
    closeSync(fd)
  }).pipe(native))

it.scopedLive("a kind that the library does not know is sent, and arrives raw", () =>
  Effect.gen(function*() {
    const { client, server } = yield* udpPair()
    const [IP_RECVORIGDSTADDR, UDP_SEGMENT] = [20, 103]
    yield* server.socket.setRawOption(0, IP_RECVORIGDSTADDR, 1)
    yield* client.sendMessages([{
      payload: "aabbc",
      control: [{ level: 17, type: UDP_SEGMENT, data: Uint8Array.of(2, 0) }]
    }])
    const messages = yield* server.receiveMessages({ min: 3 })
    expect(texts(messages)).toEqual(["aa", "bb", "c"])
    const [{ data, level, type }] = messages[0]!.control as [ControlMessage.ControlMessage]
    expect([level, type, [...data.subarray(4, 8)]]).toEqual([0, IP_RECVORIGDSTADDR, [127, 0, 0, 1]])
  }).pipe(native))

it.scopedLive("shared, detached and offset buffers are safe to send from and receive into", () =>
  Effect.gen(function*() {
    const [a, b] = yield* unixPair("datagram")
    const shared = new Uint8Array(new SharedArrayBuffer(300))
    shared.set(patterned(300))
    const into = new Uint8Array(new SharedArrayBuffer(220))
    yield* a.sendMessages(outgoing([[detached(), shared.subarray(7, 207)], detached(), "lost"]))
    const messages = yield* b.receiveMessages({
      min: 3,
      into: [[detached(), into.subarray(9)], detached(), detached()]
    })
    expect(messages.map(({ size, truncated }) => [size, truncated])).toEqual([[200, false], [0, false], [0, true]])
    expect([...into]).toEqual([...new Uint8Array(9), ...shared.subarray(7, 207), ...new Uint8Array(11)])
  }).pipe(native))

it.scopedLive("a batch whose vectors outgrow the driver's memory still goes whole", () =>
  Effect.gen(function*() {
    const [a, b] = yield* unixPair("datagram")
    const vectors = Array.from({ length: 1024 }, (_, index) => Uint8Array.of(index))
    const received = yield* Effect.forkChild(b.receiveMessages({ min: 40 }))
    expect((yield* a.sendMessages(outgoing(Array(40).fill(vectors)))).sent).toBe(40)
    for (const { payload } of yield* Fiber.join(received)) {
      expect(Buffer.compare(payload, Buffer.concat(vectors))).toBe(0)
    }
    const control = [{ level: 1, type: 99, data: new Uint8Array(1024 * 1024) }]
    expect((yield* Effect.flip(a.sendMessages([{ payload: "x", control }]))).errno).toBe("ENOBUFS")
  }).pipe(native))

it.scopedLive("many senders are each named rightly, again and again", () =>
  Effect.gen(function*() {
    const server = yield* Datagram.bind(":0")
    const clients = yield* Effect.forEach(
      Array.from({ length: 300 }, (_, index) => index % 2 === 0 ? "127.0.0.1" : "[::1]"),
      (host) => Datagram.connect(`${host}:${server.localAddress.port}`)
    )
    for (const client of [...clients, ...clients]) {
      yield* client.send("x")
      expect(String((yield* server.receive).address)).toBe(String(client.localAddress))
    }
  }).pipe(native))

it.scopedLive("a seqpacket socket shows timestamps only while they are asked for", () =>
  Effect.gen(function*() {
    const [a, b] = yield* unixPair("seqpacket")
    for (const receiveTimestamp of [false, true, false]) {
      yield* b.socket.setOptions({ receiveTimestamp })
      yield* a.send("")
      const message = yield* b.receive
      expect(message.control.length).toBe(Number(receiveTimestamp))
      expect(Option.isSome(ControlMessage.find(message, ControlMessage.timestamp))).toBe(receiveTimestamp)
    }
  }).pipe(native))

it.scopedLive("an out-of-band byte arrives with its flag", () =>
  Effect.gen(function*() {
    const [a, b] = yield* socketPair()
    yield* a.sendMessage({ payload: "x!", flags: ["outOfBand"] })
    yield* b.conditionWait("readable")
    const message = yield* b.receiveMessage({ flags: ["outOfBand"] })
    expect([text(message.payload), message.flags]).toEqual(["!", ["outOfBand"]])
  }).pipe(native))

it.scoped("an unbound sender to a full queue sleeps between its tries", () =>
  Effect.gen(function*() {
    const server = yield* Datagram.bind(`unix:${yield* socketPath}`)
    const sender = yield* Datagram.fromSocket(yield* Socket.make({ family: "unix", type: "datagram" }))
    yield* sender.sendMessages(Array(5000).fill({ payload: "x", address: server.localAddress }), { timeout: 0 })
    const waiting = yield* started(sender.send("last", server.localAddress))
    yield* TestClock.adjust("1 second")
    const [next] = yield* sleepers
    expect(next! - (yield* Clock.currentTimeMillis)).toBeGreaterThan(0)
    yield* server.receiveMessages({ max: 1024 })
    yield* TestClock.adjust(100)
    yield* Fiber.join(waiting)
    expect(text((yield* server.receive).payload)).toBe("last")
  }).pipe(native))

const alike = (count: number, size: number) => Array.from({ length: count }, (_, index) => patterned(size, index * 7))

for (const address of ["127.0.0.1:0", "[::1]:0"]) {
  it.scopedLive(`runs of one size to ${address} arrive as the datagrams that they were`, () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair({}, address)
      const batches = [
        [...alike(70, 64), ...alike(2, 65), ...alike(5, 1), ...alike(4, 0), ...alike(3, 64)],
        alike(50, 1452),
        alike(4, 1453)
      ]
      for (const payloads of batches) {
        expect((yield* client.sendMessages(outgoing(payloads))).sent).toBe(payloads.length)
        const messages = yield* server.receiveMessages({ min: payloads.length, max: 100 })
        expect(messages.map(({ payload }) => payload.join())).toEqual(payloads.map((payload) => payload.join()))
      }
    }).pipe(native))
}

it.scopedLive("a run goes one by one where the kernel refuses it whole, or would join it to an open datagram", () =>
  Effect.gen(function*() {
    const run = outgoing(["b", "c", "d", "e"])
    const { client, server } = yield* udpPair()
    const SO_NO_CHECK = 11
    yield* client.socket.setRawOption(1, SO_NO_CHECK, 1)
    expect((yield* client.sendMessages(run)).sent).toBe(4)
    expect(texts(yield* server.receiveMessages({ min: 4 }))).toEqual(["b", "c", "d", "e"])

    const corked = yield* Datagram.connect(server.localAddress)
    yield* corked.sendMessages([{ payload: "a", flags: ["more"] }, ...run])
    expect(texts(yield* server.receiveMessages({ min: 4 }))).toEqual(["ab", "c", "d", "e"])
  }).pipe(native))

it.scopedLive("a batch that waits stays inside its memory when the caller's buffers pass 2 GiB", () =>
  Effect.gen(function*() {
    const { client, server } = yield* udpPair()
    const payloads = [patterned(60_000), patterned(60_000, 1)]
    // Its pages are never touched, so it costs no memory.
    const into = [new Uint8Array(60_000), new Uint8Array(2 ** 31)]
    yield* client.send(payloads[0]!)
    const batch = yield* started(server.receiveMessages({ min: 2, into }))
    yield* client.send(payloads[1]!)
    expect((yield* Fiber.join(batch)).map(({ payload }, index) => Buffer.compare(payload, payloads[index]!))).toEqual([
      0,
      0
    ])
  }).pipe(native))

it.scopedLive("bytes from another realm are sent as they are", () =>
  Effect.gen(function*() {
    const { client, server } = yield* udpPair()
    expect(yield* client.socket.send(runInNewContext("Uint8Array.of(104, 105)") as Uint8Array)).toBe(2)
    expect(text((yield* server.receive).payload)).toBe("hi")
  }).pipe(native))
