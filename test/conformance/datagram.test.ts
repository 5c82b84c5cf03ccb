import { Effect, Fiber, Option, Stream } from "#effect"
import { expect } from "@effect/vitest"
import { Address, ControlMessage, Datagram, Socket } from "effect-sockets"
import { outcomeOf, patterned, started, text } from "./connected.js"
import { expectRefusal, needing, numbers, outgoing, reachable, texts, turnAway, udpPair } from "./datagrams.js"
import { onEachDriver, portableOnDeno } from "./harness.js"

onEachDriver("Datagram", (test) => {
  for (const address of ["127.0.0.1:0", "[::1]:0"]) {
    test(`a message on ${address} names its sender, and can be sent back as it is`, () =>
      Effect.gen(function*() {
        const { client, server } = yield* udpPair({}, address)
        yield* client.send("ping")
        const message = yield* server.receive
        expect(message).toMatchObject({ size: 4, truncated: false, control: [], controlTruncated: false, flags: [] })
        expect(message.address).toEqual(yield* reachable(client))
        expect(client.remoteAddress).toEqual(server.localAddress)
        yield* server.sendMessages([message, { ...message, payload: "pong" }])
        expect(texts(yield* client.receiveMessages({ min: 2 }))).toEqual(["ping", "pong"])
      }))
  }

  test("a socket on every interface hears IPv4, reports the sender as IPv4, and can answer", () =>
    Effect.gen(function*() {
      const server = yield* Datagram.bind(":0")
      const client = yield* Datagram.connect(`127.0.0.1:${server.localAddress.port}`)
      yield* client.send("ping")
      const message = yield* server.receive
      expect(message.address).toEqual(yield* reachable(client))
      yield* server.send("pong", message.address)
      expect(text((yield* client.receive).payload)).toBe("pong")
    }))

  test("payloads of every size arrive whole, in memory of their own", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      const sizes = [0, 1, 64, 65, 1500, 65_507]
      const received = yield* Effect.forEach(
        sizes,
        (size) => Effect.andThen(client.send(patterned(size + 3, size).subarray(3)), server.receive)
      )
      sizes.forEach((size, index) =>
        expect(Buffer.compare(received[index]!.payload, patterned(size + 3, size).subarray(3))).toBe(0)
      )
    }))

  test("vectors are gathered into one datagram, however many there are", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      const whole = patterned(3000)
      yield* client.send([whole.subarray(0, 10), new Uint8Array(0), whole.subarray(10)])
      yield* client.send(Array.from(whole, (byte) => Uint8Array.of(byte)))
      for (const { payload } of yield* server.receiveMessages({ min: 2 })) {
        expect(Buffer.compare(payload, whole)).toBe(0)
      }
    }))

  test("a datagram longer than maxSize is cut and marked, and the next is not", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      yield* client.sendMessages(outgoing(["abcde", "abcd"]))
      const messages = yield* server.receiveMessages({ min: 2, maxSize: 4 })
      expect(texts(messages)).toEqual(["abcd", "abcd"])
      expect(messages.map(({ truncated }) => truncated)).toEqual([true, false])
    }))

  test("a peek leaves the datagram to be received", () =>
    needing(
      ["peek"],
      Effect.gen(function*() {
        const { client, server } = yield* udpPair()
        yield* client.sendMessages(outgoing(["one", "two"]))
        expect(texts(yield* server.receiveMessages({ peek: true, max: 8 }))).toEqual(["one"])
        expect(texts(yield* server.receiveMessages({ min: 2 }))).toEqual(["one", "two"])
      })
    ))

  test("a refused port is reported, and the socket stays usable", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      yield* turnAway(server)
      yield* client.send("anyone?")
      yield* expectRefusal(client)
      const other = yield* Datagram.bind("127.0.0.1:0")
      yield* client.socket.connect(other.localAddress)
      yield* client.send("now")
      expect(text((yield* other.receive).payload)).toBe("now")
    }))

  test("a connected socket hears only its peer", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      const address = yield* reachable(client)
      yield* (yield* Datagram.bind("127.0.0.1:0")).send("stranger", address)
      yield* server.send("peer", address)
      expect(text((yield* client.receive).payload)).toBe("peer")
    }))

  test("a socket with no peer is not troubled by a port that refuses it", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      const deaf = yield* Effect.tap(Datagram.bind("127.0.0.1:0"), turnAway)
      yield* server.send("anyone?", deaf.localAddress)
      yield* server.send("pong", yield* reachable(client))
      expect(text((yield* client.receive).payload)).toBe("pong")
      yield* server.send("anyone?", deaf.localAddress)
      yield* client.send("ping")
      expect(text((yield* server.receive).payload)).toBe("ping")
    }))

  test("a socket that has no port gets one at its first send", () =>
    Effect.gen(function*() {
      const server = yield* Datagram.bind("127.0.0.1:0")
      const socket = yield* Socket.make({ family: "ipv4", type: "datagram" })
      yield* socket.sendMessage({ payload: "hello", address: server.localAddress })
      expect((yield* server.receive).address?.port).toBe((yield* socket.localAddress).port)
    }))

  test("a datagram that cannot go gives a typed error, and harms nothing", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      expect(yield* outcomeOf(client.send(new Uint8Array(65_508)))).toBe("MessageTooLarge")
      for (const address of [undefined, "[::1]:9", "unix:/tmp/a.sock", "nowhere"]) {
        expect(yield* outcomeOf(server.send("x", address))).toBe("InvalidArgument")
      }
      for (const payload of [7, null, ["text"], new Uint16Array(2)]) {
        expect(yield* outcomeOf(client.send(payload as never))).toBe("InvalidArgument")
      }
      yield* client.send("fine")
      expect(text((yield* server.receive).payload)).toBe("fine")
    }))

  test("bad options are named, and nothing is received", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      yield* client.send("kept")
      const cases: Array<[Datagram.ReceiveOptions, string]> = [
        [{ max: -1 }, "max"],
        [{ max: 2, min: 3 }, "min"],
        [{ max: 2, into: [new Uint8Array(1)] }, "max"],
        [{ maxSize: 16 * 1024 * 1024 + 1 }, "maxSize"],
        [{ controlSize: 65_537 }, "controlSize"],
        [{ maxDescriptors: 254 }, "maxDescriptors"],
        [{ timeout: -1 }, "timeout"],
        [{ flags: [0x20] }, "flag"],
        [{ into: [Array.from({ length: 1025 }, () => new Uint8Array(1))] }, "memory"]
      ]
      for (const [options, name] of cases) {
        const error = yield* Effect.flip(server.receiveMessages(options))
        expect([error._tag, error.message]).toEqual(["InvalidArgument", expect.stringContaining(name)])
      }
      const largest = { max: 1024, maxSize: 16 * 1024 * 1024, controlSize: 65_536 }
      expect(texts(yield* server.receiveMessages(largest))).toEqual(["kept"])
    }))

  test("a port that is taken is refused, and a stream socket is no Datagram", () =>
    Effect.gen(function*() {
      const { server } = yield* udpPair()
      expect(yield* outcomeOf(Datagram.bind(server.localAddress))).toBe("AddressInUse")
      expect(yield* outcomeOf(Datagram.fromSocket(yield* Socket.make({ family: "ipv4" })))).toBe("InvalidArgument")
    }))

  test("closing wakes a receive, and fails all that follows", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      const waiting = yield* started(outcomeOf(server.receive))
      yield* server.close
      expect(yield* Fiber.join(waiting)).toBe("Closed")
      expect(yield* outcomeOf(server.send("x", client.localAddress))).toBe("Closed")
      expect(yield* outcomeOf(server.sendMessages([]))).toBe("Closed")
      expect(yield* server.conditionCheck("either")).toMatchObject({ hangup: true, readable: false })
    }))

  test("conditions follow the queue, and consume nothing", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      expect(yield* server.conditionCheck("either")).toMatchObject({ readable: false, writable: true })
      yield* client.send("x")
      expect((yield* server.conditionWait("readable")).readable).toBe(true)
      expect(Option.getOrThrow(yield* Stream.runHead(server.conditions("readable"))).readable).toBe(true)
      expect(text((yield* server.receive).payload)).toBe("x")
      expect((yield* server.conditionCheck("readable")).readable).toBe(false)
    }))

  test("messages into sink is an echo, and a stream that stops early loses nothing", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      yield* Effect.forkScoped(Stream.run(Datagram.batches(server), server.sink))
      yield* Stream.run(Stream.fromIterable(outgoing(numbers(20))), client.sink)
      const first = yield* Stream.runCollect(Stream.take(client.messages, 3))
      expect(texts([...first, ...yield* client.receiveMessages({ min: 17 })]))
        .toEqual(numbers(20))
    }))

  test("the sink fails at a message that cannot go", () =>
    Effect.gen(function*() {
      const { client } = yield* udpPair()
      const input = Stream.fromIterable(outgoing(["a", new Uint8Array(70_000)]))
      expect(yield* outcomeOf(Stream.run(input, client.sink))).toBe("MessageTooLarge")
    }))

  test("a wrapper's primitives serve every derived operation", () =>
    Effect.gen(function*() {
      const { client, server } = yield* udpPair()
      const signing = Datagram.make({
        ...client,
        sendMessages: (messages, options) => client.sendMessages([...messages, { payload: "signed" }], options),
        receiveMessages: (options) => server.receiveMessages(options)
      })
      yield* signing.send("a")
      yield* Stream.run(Stream.make({ payload: "b" }), signing.sink)
      expect(text((yield* signing.receive).payload)).toBe("a")
      expect(texts(yield* Stream.runCollect(Stream.take(signing.messages, 3)))).toEqual(["signed", "b", "signed"])
    }))

  test("a wildcard socket shows a datagram's destination, and the reply comes from it", () =>
    needing(
      ["controlMessages"],
      Effect.forEach(
        [["0.0.0.0:0", "127.0.0.2"], [":0", "127.0.0.2"], [":0", "::1"]] as const,
        ([wildcard, host]) =>
          Effect.gen(function*() {
            const server = yield* Datagram.bind(wildcard, { socketOptions: { receivePacketInfo: true } })
            const asked = yield* Effect.fromResult(Address.inet(host, server.localAddress.port!))
            const client = yield* Datagram.bind(":0")
            yield* client.send("ping", asked)
            const message = yield* server.receive
            const info = Option.getOrThrow(ControlMessage.find(message, ControlMessage.packetInfo))
            expect(info).toEqual({ host, interfaceIndex: 1 })
            yield* server.sendMessages([message, { ...message, control: [ControlMessage.packetInfo(info)] }])
            expect((yield* client.receiveMessages({ min: 2 })).map(({ address }) => address)).toEqual([asked, asked])
          })
      )
    ))

  for (const address of ["127.0.0.1:0", "[::1]:0"]) {
    test(`each datagram to ${address} has its own TTL and TOS, and a timestamp`, () =>
      needing(
        ["controlMessages"],
        Effect.gen(function*() {
          const socketOptions = { receiveTtl: true, receiveTos: true, receiveTimestamp: true }
          const { client, server } = yield* udpPair({ socketOptions }, address)
          const { find, timestamp, tos, ttl } = ControlMessage
          yield* client.sendMessages([7, 8].map((n) => ({ payload: "x", control: [ttl(n), tos(n * 4)] })))
          const messages = yield* server.receiveMessages({ min: 2 })
          expect(messages.map((message) => Option.getOrThrow(Option.all([find(message, ttl), find(message, tos)]))))
            .toEqual([[7, 28], [8, 32]])
          const [first, second] = messages.map((message) => Option.getOrThrow(find(message, timestamp)))
          expect(second).toBeGreaterThanOrEqual(first!)
          // What describes its arrival does not go back with it.
          expect((yield* server.sendMessages(messages)).sent).toBe(2)

          yield* client.send("x")
          const [cut] = yield* server.receiveMessages({ controlSize: 0 })
          expect(cut).toMatchObject({ size: 1, control: [], controlTruncated: true })
        })
      ))
  }

  test("a control message that cannot be encoded is refused at the send, with its reason", () =>
    Effect.gen(function*() {
      const { client } = yield* udpPair()
      const cases = [
        [ControlMessage.ttl(256), "ttl must be"],
        [ControlMessage.packetInfo({ host: "example", interfaceIndex: 0 }), "not an IP address"],
        [ControlMessage.rights([1.5]), "1.5 is not a descriptor"],
        [ControlMessage.rights([0]), "only a Unix socket"],
        [{ level: NaN, type: 0, data: new Uint8Array(0) }, "level must be"]
      ] as const
      for (const [item, reason] of cases) {
        const error = yield* Effect.flip(client.sendMessages([{ payload: "x", control: [item] }]))
        expect([error._tag, error.message]).toEqual(["InvalidArgument", expect.stringContaining(reason)])
      }
    }))

  test("a membership that makes no sense is refused before the system sees it", () =>
    Effect.gen(function*() {
      const { socket } = yield* Datagram.bind("127.0.0.1:0")
      const stream = yield* Socket.make({ family: "ipv4" })
      const outcomes = yield* Effect.forEach([
        socket.joinMulticastGroup("127.0.0.1"),
        socket.joinMulticastGroup("group"),
        socket.joinMulticastGroup("ff02::1"),
        socket.joinMulticastGroup("239.1.1.1", { source: "::1" }),
        socket.leaveMulticastGroup("239.1.1.1", { interface: "lo\0" }),
        socket.setMulticastInterface(""),
        stream.joinMulticastGroup("239.1.1.1")
      ], outcomeOf)
      expect(new Set(outcomes)).toEqual(new Set(["InvalidArgument"]))
    }))

  test("a group can be joined on an interface and left, once", () =>
    needing(
      ["multicast"],
      Effect.gen(function*() {
        const { socket } = yield* Datagram.bind("127.0.0.1:0")
        for (const options of [{ interface: "lo" }, { interface: "lo", source: "127.0.0.1" }]) {
          yield* socket.joinMulticastGroup("232.1.1.1", options)
          yield* socket.leaveMulticastGroup("232.1.1.1", options)
        }
        expect(yield* outcomeOf(socket.leaveMulticastGroup("232.1.1.1", { interface: "lo" }))).toBe(
          // Deno gives one error for every failure to leave.
          (yield* portableOnDeno) ? "InvalidArgument" : "AddressNotAvailable"
        )
        expect(yield* outcomeOf(socket.joinMulticastGroup("232.1.1.1", { interface: "none0" }))).toBe(
          "AddressNotAvailable"
        )
      })
    ))
})
