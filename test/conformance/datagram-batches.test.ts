import { Duration, Effect, Fiber, Option, Stream } from "#effect"
import { expect } from "@effect/vitest"
import { Datagram } from "effect-sockets"
import { outcomeOf, started, text } from "./connected.js"
import {
  expectRefusal,
  needing,
  numbers,
  outgoing,
  reachable,
  texts,
  turnAway,
  udpPair,
  unixPair
} from "./datagrams.js"
import { onEachDriver, portableOnDeno } from "./harness.js"

/** Starts a batch of 10, and interrupts it once it holds the two messages that are sent. */
const interruptedAtTwo = (options: Datagram.ReceiveOptions = {}) =>
  Effect.gen(function*() {
    const { client, server } = yield* udpPair()
    yield* client.sendMessages(outgoing(["one", "two"]))
    yield* server.conditionWait("readable")
    yield* Fiber.interrupt(yield* started(server.receiveMessages({ min: 10, max: 10, ...options })))
    return { client, server }
  })

onEachDriver("Datagram batches", (test) => {
  test("40 datagrams, one of them empty, come as 32 and 8 with their senders", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      const other = yield* Datagram.connect(server.localAddress)
      const payloads = numbers(40).with(5, "")
      const senders = payloads.map((_, index) => index < 20 ? client : other)
      yield* client.sendMessages(outgoing(payloads.slice(0, 20)))
      yield* server.conditionWait("readable")
      yield* other.sendMessages(outgoing(payloads.slice(20)))
      const first = yield* server.receiveMessages({ min: 32, max: 32 })
      const second = yield* server.receiveMessages({ min: 8, max: 32 })
      expect([first.length, second.length]).toEqual([32, 8])
      expect(texts([...first, ...second])).toEqual(payloads)
      expect([...first, ...second].map(({ address }) => address)).toEqual(yield* Effect.forEach(senders, reachable))
    }))

  test("when the 21st of 45 is too large, the caller learns that 20 went and why, and can resume", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      const messages = outgoing(numbers(45)).with(20, { payload: new Uint8Array(70_000) })
      const { error, sent } = yield* client.sendMessages(messages)
      expect([sent, Option.getOrThrow(error)._tag]).toEqual([20, "MessageTooLarge"])
      expect(yield* outcomeOf(client.sendMessages(messages.slice(sent)))).toBe("MessageTooLarge")
      expect(yield* client.sendMessages(messages.slice(sent + 1))).toEqual({ sent: 24, error: Option.none() })
      expect(texts(yield* server.receiveMessages({ min: 44 }))).toEqual(numbers(45).toSpliced(20, 1))
    }))

  test("a bad address stops a batch where it stands", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      const addresses = [yield* reachable(client), "[::1]:9", yield* reachable(client)]
      const { error, sent } = yield* server.sendMessages(addresses.map((address) => ({ payload: "x", address })))
      expect([sent, Option.getOrThrow(error).message]).toEqual([1, expect.stringContaining("[::1]:9")])
      expect(texts(yield* client.receiveMessages())).toEqual(["x"])
    }))

  test("an empty batch sends nothing, and a batch of none receives nothing", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      expect(yield* client.sendMessages([])).toEqual({ sent: 0, error: Option.none() })
      yield* client.send("kept")
      expect(yield* server.receiveMessages({ max: 0 })).toEqual([])
      expect(texts(yield* server.receiveMessages())).toEqual(["kept"])
    }))

  test("a time-out of 0 gives what is there, or WouldBlock", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      expect(yield* outcomeOf(server.receiveMessages({ timeout: 0 }))).toBe("WouldBlock")
      yield* client.send("x")
      yield* server.conditionWait("readable")
      expect(texts(yield* server.receiveMessages({ min: 5, timeout: 0 }))).toEqual(["x"])
    }))

  test("a deadline gives what has come, or TimedOut", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair({ timeout: 5 })
      expect(yield* outcomeOf(server.receive)).toBe("TimedOut")
      expect(yield* outcomeOf(server.receiveMessages({ timeout: 1 }))).toBe("TimedOut")
      yield* client.send("x")
      yield* server.conditionWait("readable", { timeout: Duration.infinity })
      expect(texts(yield* server.receiveMessages({ min: 5, timeout: 5 }))).toEqual(["x"])
    }))

  test("with min, a batch waits for messages that come one by one", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair({ timeout: 0 })
      const batch = yield* started(server.receiveMessages({ min: 3, max: 3, timeout: Duration.infinity }))
      for (const payload of numbers(4)) yield* Effect.andThen(client.send(payload), Effect.sleep(1))
      expect(texts(yield* Fiber.join(batch))).toEqual(numbers(3))
    }))

  test("an interrupted batch loses no message, and the socket stays readable", () =>
    Effect.gen(function*() {
      const { client, server } = yield* interruptedAtTwo()
      expect((yield* server.conditionCheck("readable")).readable).toBe(true)
      expect(yield* server.socket.available).toBe(3)
      expect(texts(yield* server.receiveMessages({ peek: true }))).toEqual(["one"])
      expect(yield* server.socket.receive(new Uint8Array(2))).toBe(2)
      yield* client.send("three")
      expect(texts(yield* server.receiveMessages({ min: 2 }))).toEqual(["two", "three"])
      expect((yield* server.conditionCheck("readable")).readable).toBe(false)
    }))

  test("what an interrupted batch had put in the caller's buffers survives their reuse", () =>
    Effect.gen(function*() {
      const into = Array.from({ length: 10 }, () => new Uint8Array(8))
      const { server } = yield* interruptedAtTwo({ into })
      for (const buffer of into) buffer.fill(0)
      expect(texts(yield* server.receiveMessages({ min: 2, into }))).toEqual(["one", "two"])
      expect(text(into[1]!.subarray(0, 3))).toBe("two")
    }))

  test("an error after some messages comes after them, once", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      yield* server.send("last words", yield* reachable(client))
      yield* client.conditionWait("readable")
      const batch = yield* started(client.receiveMessages({ min: 2 }))
      yield* turnAway(server)
      yield* client.send("anyone?")
      // With no refusal to end the batch, another message has to.
      if (yield* portableOnDeno) {
        yield* Effect.andThen(server.socket.connect(yield* reachable(client)), server.send("more"))
        return expect(texts(yield* Fiber.join(batch))).toEqual(["last words", "more"])
      }
      expect(texts(yield* Fiber.join(batch))).toEqual(["last words"])
      yield* expectRefusal(client)
      expect(yield* outcomeOf(client.receiveMessages({ timeout: 0 }))).toBe("WouldBlock")
    }))

  test("each message is scattered into its own buffers", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      const memory = new Uint8Array(16).fill(46)
      const into = [memory.subarray(1, 5), [memory.subarray(6, 8), new Uint8Array(0), memory.subarray(9, 12)], []]
      yield* client.sendMessages(outgoing(["abc", "defghi", "j"]))
      const messages = yield* server.receiveMessages({ min: 3, into })
      expect(text(memory)).toBe(".abc..de.fgh....")
      expect(texts(messages)).toEqual(["abc", "defgh", ""])
      expect(messages.map(({ size, truncated }) => [size, truncated])).toEqual([[3, false], [5, true], [0, true]])
      expect(messages[0]!.payload.buffer).toBe(memory.buffer)
    }))

  test("messages with different flags keep their order", () =>
    needing(
      ["controlMessages"],
      Effect.gen(function*() {
        const { client, server } = yield* udpPair()
        yield* client.sendMessages([{ payload: "a" }, { payload: "b", flags: ["dontRoute"] }, { payload: "c" }]).pipe(
          Effect.flatMap(({ error }) => Option.isSome(error) ? Effect.fail(error.value) : Effect.void)
        )
        expect(texts(yield* server.receiveMessages({ min: 3 }))).toEqual(["a", "b", "c"])
      })
    ))

  test("a batch of any length goes, and a call receives 1024 at most", () =>
    needing(
      ["pair", "seqpacket"],
      Effect.gen(function*() {
        const [a, b] = yield* unixPair("seqpacket")
        const sender = yield* Effect.forkChild(Effect.tap(a.sendMessages(outgoing(numbers(2500))), a.close))
        const first = yield* b.receiveMessages({ min: 2000, max: 2000 })
        expect(first.length).toBe(1024)
        expect(texts([...first, ...yield* Stream.runCollect(Datagram.batches(b))])).toEqual(numbers(2500))
        expect((yield* Fiber.join(sender)).sent).toBe(2500)
      })
    ))

  test("a send that runs out of room or time says how far it got", () =>
    needing(
      ["pair", "unixDatagram"],
      Effect.gen(function*() {
        const [a, b] = yield* unixPair("datagram")
        const messages = outgoing(numbers(3000).map((number) => number.padEnd(1000)))
        const { error, sent } = yield* a.sendMessages(messages, { timeout: 0 })
        expect(Option.getOrThrow(error)._tag).toBe("WouldBlock")
        expect(yield* outcomeOf(a.sendMessages(messages.slice(sent), { timeout: 2 }))).toBe("TimedOut")
        yield* Effect.forkChild(a.sendMessages(messages.slice(sent)))
        const received = yield* Stream.runCollect(Stream.take(Datagram.batches(b), 3000))
        expect(texts(received).map((padded) => padded.trim())).toEqual(numbers(3000))
      })
    ))

  test("datagrams that find the queue full are counted", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair({ socketOptions: { receiveBufferSize: 4096 } })
      expect(yield* server.socket.dropped).toBe(0)
      const flood = outgoing(Array.from({ length: 50 }, () => new Uint8Array(8000)))
      for (let round = 0; round < 200 && (yield* server.socket.dropped) === 0; round++) {
        yield* Effect.andThen(client.sendMessages(flood), Effect.sleep(1))
      }
      expect(yield* server.socket.dropped).toBeGreaterThan(0)
    }))

  test("a receive that waits gets a message which a waiting batch took first", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      const single = yield* started(server.receive)
      yield* Effect.forkChild(Effect.andThen(client.send("one"), server.receiveMessages({ min: 2 })))
      expect(text((yield* Fiber.join(single)).payload)).toBe("one")
    }))
})
