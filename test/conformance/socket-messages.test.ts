import { Effect, Exit, Fiber, Scope } from "#effect"
import { expect } from "@effect/vitest"
import { Connection, ControlMessage, Framing, Socket } from "effect-sockets"
import { every } from "../support/effects.js"
import { connectedPair, listening, outcomeOf, readText, socketPair, started, text, unbound } from "./connected.js"
import { needing, udpPair, unixPair } from "./datagrams.js"
import { onEachDriver } from "./harness.js"

const passOne = Effect.flatMap(
  Socket.pair(),
  ([a, b]) => a.sendMessage({ payload: [], control: [ControlMessage.rights([b])] })
)

const passing = <A, E extends { readonly _tag: string }, R>(test: Effect.Effect<A, E, R>) =>
  needing(["pair", "descriptorPassing"], Effect.andThen(passOne, test))

/** Sends one end each of new socket pairs, and gives their other ends. Those see the end of input once no copy is open. */
const sendTracers = (channel: Socket.Socket, count: number) =>
  Effect.gen(function*() {
    const pairs = yield* Effect.replicateEffect(Socket.pair(), count)
    yield* channel.sendMessage({ payload: "cargo", control: [ControlMessage.rights(pairs.map(([sent]) => sent))] })
    yield* Effect.forEach(pairs, ([sent]) => sent.close)
    return pairs.map(([, kept]) => kept)
  })

const allClosed = (tracers: ReadonlyArray<Socket.Socket>) =>
  Effect.forEach(tracers, (tracer) => Effect.map(tracer.receive(new Uint8Array(1)), (count) => expect(count).toBe(0)))

const isOpen = (tracer: Socket.Socket) => Effect.map(tracer.conditionCheck("readable"), ({ readable }) => !readable)

onEachDriver("Socket messages", (test) => {
  test("a stream's bytes are gathered and scattered, and its end is UnexpectedEnd", () =>
    Effect.gen(function*() {
      const [a, b] = yield* socketPair()
      expect(yield* a.sendMessage({ payload: [Buffer.from("ab"), Buffer.from("cde")] })).toBe(5)
      yield* a.shutdown("write")
      let all = ""
      while (all.length < 5) {
        const message = yield* b.receiveMessage({ into: [new Uint8Array(1), new Uint8Array(2)] })
        expect(message).toMatchObject({ address: yield* a.localAddress, truncated: false })
        all += text(message.payload)
      }
      expect(all).toBe("abcde")
      expect(yield* outcomeOf(b.receiveMessage())).toBe("UnexpectedEnd")
    }))

  test("bytes that were put back come first", () =>
    Effect.gen(function*() {
      const [, c] = yield* connectedPair()
      yield* c.unread(Buffer.from("back"))
      expect(text((yield* c.socket.receiveMessage({ peek: true })).payload)).toBe("back")
      expect(text((yield* c.socket.receiveMessage({ maxSize: 3 })).payload)).toBe("bac")
      expect((yield* c.socket.receiveMessage({ into: new Uint8Array(0) })).size).toBe(0)
      expect(text((yield* c.socket.receiveMessage()).payload)).toBe("k")
    }))

  test("with no vectors, one zero byte is sent and one byte received", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      expect(yield* client.socket.sendMessage({ payload: [] })).toBe(1)
      expect([...(yield* server.receive).payload]).toEqual([0])
      yield* client.send("long")
      expect(yield* server.socket.receiveMessage({ into: [] })).toMatchObject({ size: 1, truncated: true })
    }))

  for (const type of ["stream", "datagram", "seqpacket"] as const) {
    test(`of three descriptors on a ${type} socket with room for one, one is kept and none leaks`, () =>
      passing(Effect.gen(function*() {
        const [a, b] = yield* Socket.pair(type)
        const tracers = yield* sendTracers(a, 3)
        yield* Effect.scoped(Effect.gen(function*() {
          const message = yield* b.receiveMessage({ maxDescriptors: 1 })
          expect(message).toMatchObject({ truncated: false, controlTruncated: true })
          expect(ControlMessage.descriptors(message).length).toBe(1)
          expect(message.size).toBeGreaterThan(0)
          yield* allClosed(tracers.slice(1))
          expect(yield* isOpen(tracers[0]!)).toBe(true)
        }))
        yield* allClosed(tracers)
      })))
  }

  test("253 descriptors go in one message, and 254 do not", () =>
    passing(Effect.gen(function*() {
      const [a, b] = yield* Socket.pair("seqpacket")
      const copies = (count: number) => ControlMessage.rights(Array.from({ length: count }, () => a))
      const error = yield* Effect.orDie(Effect.flip(a.sendMessage({ payload: [], control: [copies(200), copies(54)] })))
      expect([error._tag, error.message]).toEqual(["InvalidArgument", expect.stringContaining("not 254")])
      yield* a.sendMessage({ payload: [], control: [copies(200), copies(53)] })
      const message = yield* b.receiveMessage({ into: [] })
      expect([ControlMessage.descriptors(message).length, message.controlTruncated]).toEqual([253, false])
    })))

  test("descriptors that nobody asked for are closed, by every way of receiving", () =>
    passing(Effect.gen(function*() {
      const [a, b] = yield* unixPair("datagram")
      const ways: Array<Effect.Effect<unknown, { readonly _tag: string }>> = [
        Effect.map(b.receive, (message) => expect(message).toMatchObject({ control: [], controlTruncated: true })),
        Effect.andThen(b.receiveMessages({ peek: true }), b.receiveMessages()),
        b.socket.receive(new Uint8Array(8)),
        Effect.scoped(Effect.andThen(b.socket.receiveMessage({ peek: true }), b.socket.receiveMessage())),
        Effect.andThen(Effect.flatMap(started(b.receiveMessages({ min: 2 })), Fiber.interrupt), b.close)
      ]
      for (const receive of ways) {
        const tracers = yield* sendTracers(a.socket, 2)
        yield* receive
        yield* allClosed(tracers)
      }
    })))

  test("a batch gives its descriptors to the scope that it is given", () =>
    passing(Effect.gen(function*() {
      const [a, b] = yield* unixPair("seqpacket")
      const tracers = [...yield* sendTracers(a.socket, 1), ...yield* sendTracers(a.socket, 2)]
      const descriptorScope = yield* Scope.make()
      const messages = yield* b.receiveMessages({ min: 2, descriptorScope })
      expect(messages.map((message) => ControlMessage.descriptors(message).length)).toEqual([1, 2])
      expect(yield* every(tracers, isOpen)).toBe(true)
      yield* Scope.close(descriptorScope, Exit.void)
      yield* allClosed(tracers)
    })))

  test("a descriptor that is taken outlives the scope, and one that is closed is not closed again", () =>
    passing(Effect.gen(function*() {
      const [a, b] = yield* Socket.pair("seqpacket")
      const [toTaken, toClosed] = yield* sendTracers(a, 2)
      const scope = yield* Scope.make()
      const message = yield* Scope.provide(b.receiveMessage(), scope)
      const [first, second] = ControlMessage.descriptors(message)
      const taken = yield* ControlMessage.takeSocket(first!)
      yield* second!.close
      // These get the number that has just become free.
      const [c, d] = yield* Socket.pair()
      yield* Scope.close(scope, Exit.void)
      yield* allClosed([toClosed!])
      for (const [from, to] of [[taken, toTaken!], [c, d], [d, c]] as const) {
        yield* from.send("x")
        expect(yield* to.receive(new Uint8Array(1))).toBe(1)
      }
      expect(yield* Effect.forEach([first!.take, second!.take, second!.fd], outcomeOf)).toEqual(Array(3).fill("Closed"))
      expect(yield* outcomeOf(b.sendMessage(message))).toBe("InvalidArgument")
    })))

  test("a received descriptor can be passed on", () =>
    passing(Effect.gen(function*() {
      const [a, b] = yield* Socket.pair("seqpacket")
      const [tracer] = yield* sendTracers(a, 1)
      yield* Effect.scoped(Effect.flatMap(b.receiveMessage(), (message) => b.sendMessage(message)))
      const [descriptor] = ControlMessage.descriptors(yield* a.receiveMessage())
      yield* (yield* ControlMessage.takeSocket(descriptor!)).send("x")
      expect(yield* tracer!.receive(new Uint8Array(1))).toBe(1)
    })))

  test("a closed descriptor, or one with no byte to travel with, is refused", () =>
    passing(Effect.gen(function*() {
      const [a] = yield* Socket.pair()
      const [closed, open] = yield* Socket.pair()
      yield* closed.close
      for (const [payload, fd] of [["x", closed], ["x", 1_000_000], ["", open]] as const) {
        expect(yield* outcomeOf(a.sendMessage({ payload, control: [ControlMessage.rights([fd])] }))).toBe(
          "InvalidArgument"
        )
      }
    })))

  test("a socket that closes while its send waits is not mistaken for the next owner of its number", () =>
    passing(Effect.gen(function*() {
      const [a, b] = yield* unixPair("seqpacket")
      const [cargo] = yield* Socket.pair()
      yield* a.sendMessages(Array(5000).fill({ payload: new Uint8Array(1000) }), { timeout: 0 })
      const control = [ControlMessage.rights([cargo])]
      const waiting = yield* started(outcomeOf(a.socket.sendMessage({ payload: new Uint8Array(1000), control })))
      yield* cargo.close
      yield* Socket.pair()
      yield* Effect.forkChild(Effect.forever(b.receiveMessages()))
      expect(yield* Fiber.join(waiting)).toBe("InvalidArgument")
    })))

  test("a connection changes hands with the bytes that were read ahead, and its peer notices nothing", () =>
    passing(Effect.gen(function*() {
      const [a, b] = yield* Socket.pair()
      const [client, served] = yield* connectedPair()
      yield* client.write("hello\nahead ")
      yield* Framing.lines(served).read
      yield* served.write("first, ")
      yield* ControlMessage.sendConnection(a, served)
      expect(yield* outcomeOf(served.read)).toBe("Closed")
      yield* Effect.andThen(client.write("and later"), client.endWrite)
      const moved = yield* ControlMessage.receiveConnection(b)
      expect(moved.remoteAddress).toEqual(client.localAddress)
      yield* Connection.pipe(moved, moved)
      expect(yield* readText(client)).toBe("first, ahead and later")
    })))

  test("128 KiB that were read ahead can go with a connection; with more, it stays here", () =>
    passing(Effect.gen(function*() {
      const [a, b] = yield* Socket.pair()
      const [, served] = yield* connectedPair()
      yield* served.unread(new Uint8Array(128 * 1024 + 1).fill(7))
      expect(yield* outcomeOf(ControlMessage.sendConnection(a, served))).toBe("InvalidArgument")
      yield* served.readExactly(1)
      yield* ControlMessage.sendConnection(a, served)
      const bytes = yield* (yield* ControlMessage.receiveConnection(b)).readExactly(128 * 1024)
      expect(bytes.every((byte) => byte === 7)).toBe(true)
    })))

  test("receiving a connection says what came instead, and an interrupted wait loses none", () =>
    passing(Effect.gen(function*() {
      const [a, b] = yield* Socket.pair()
      const receive = outcomeOf(ControlMessage.receiveConnection(b))
      yield* Fiber.interrupt(yield* started(receive))
      yield* a.send("x")
      yield* a.sendMessage({ payload: [], control: [ControlMessage.rights([(yield* udpPair()).client.socket])] })
      yield* a.sendMessage({ payload: [], control: [ControlMessage.rights([yield* unbound()])] })
      yield* ControlMessage.sendConnection(a, (yield* connectedPair())[0])
      yield* a.close
      expect(yield* Effect.replicateEffect(receive, 5))
        .toEqual(["ProtocolViolation", "InvalidArgument", "NotConnected", "succeeded", "UnexpectedEnd"])
    })))

  test("a listening socket that was sent keeps its path and its waiting clients when the sender closes", () =>
    passing(Effect.gen(function*() {
      const [a, b] = yield* unixPair("datagram")
      const { address, listener } = yield* listening("unix")
      yield* (yield* unbound("unix")).connect(address)
      yield* a.sendMessages([{ payload: "", control: [ControlMessage.rights([listener])] }])
      yield* listener.close
      yield* (yield* unbound("unix")).connect(address)
      const [descriptor] = ControlMessage.descriptors(yield* b.socket.receiveMessage())
      const moved = yield* ControlMessage.takeSocket(descriptor!)
      expect((yield* Effect.replicateEffect(moved.accept, 2)).length).toBe(2)
    })))
})
