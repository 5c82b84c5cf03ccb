import { Duration, Effect, Fiber, Option, Stream } from "#effect"
import { expect } from "@effect/vitest"
import { Address, Connection, Socket, type SocketError } from "effect-sockets"
import { repeatN } from "../support/effects.js"
import { flood, listening, outcomeOf, readText, socketPair, started, text, transports, unbound } from "./connected.js"
import { can, onEachDriver, socketPath } from "./harness.js"

const idle = { readable: false, writable: false, error: false, hangup: false }

const receiveText = (socket: Socket.Socket, count: number) =>
  Effect.flatMap(Connection.fromSocket(socket), (c) => Effect.map(c.readExactly(count), text))

/** A driver may report a failed bind only when the socket listens. */
const listenOn = (socket: Socket.Socket, address: Address.Input) =>
  Effect.andThen(socket.bind(address), socket.listen())

for (const transport of transports) {
  onEachDriver(`Setting up a ${transport} socket`, (test) => {
    test("moves through its states, and each end knows the other", () =>
      Effect.gen(function*() {
        const { address, listener } = yield* listening(transport)
        const client = yield* unbound(transport)
        expect(client).toMatchObject({ family: address.family, type: "stream", protocol: transport === "tcp" ? 6 : 0 })
        expect([yield* client.state, yield* listener.state]).toEqual(["open", "listening"])
        expect(yield* outcomeOf(client.remoteAddress)).toBe("NotConnected")
        expect(yield* outcomeOf(Connection.fromSocket(client))).toBe("NotConnected")
        yield* client.connect(address)
        const server = yield* listener.accept
        expect([yield* client.state, yield* server.state]).toEqual(["connected", "connected"])
        expect([yield* client.remoteAddress, yield* server.localAddress].map(String)).toEqual(
          [address, address].map(String)
        )
        expect(String(yield* server.remoteAddress)).toBe(String(yield* client.localAddress))
        yield* client.close
        expect(yield* client.state).toBe("closed")
      }))

    test("an address in use is named", () =>
      Effect.gen(function*() {
        const { address } = yield* listening(transport)
        const error = yield* Effect.flip(listenOn(yield* unbound(transport), address))
        expect(error._tag).toBe("AddressInUse")
        expect(error.message).toContain(` ${address.toString()}: address already in use`)
      }))

    test("an address can be bound again as soon as its listener has closed", () =>
      Effect.gen(function*() {
        const [, server] = yield* socketPair(transport)
        const address = yield* server.localAddress
        yield* server.close
        expect(yield* outcomeOf(listenOn(yield* unbound(transport), address))).toBe("succeeded")
      }))

    test("connecting to an address that nobody has names it", () =>
      Effect.gen(function*() {
        const [, server] = yield* socketPair(transport)
        const address = yield* server.localAddress
        const error = yield* Effect.flip((yield* unbound(transport)).connect(address))
        expect(error._tag).toBe(transport === "tcp" ? "ConnectionRefused" : "PathNotFound")
        expect(error.message).toContain(`connect ${address.toString()}: `)
      }))

    test("a connect can be started, and finished once the socket is writable", () =>
      Effect.gen(function*() {
        const { address } = yield* listening(transport)
        const client = yield* unbound(transport)
        expect(yield* outcomeOf(client.finishConnect)).toBe("InvalidArgument")
        yield* client.startConnect(address)
        expect((yield* client.conditionWait("writable")).writable).toBe(true)
        expect(yield* outcomeOf(client.startConnect(address))).toBe("InvalidArgument")
        yield* client.finishConnect
        expect(yield* client.state).toBe("connected")
        expect(yield* outcomeOf(client.connect(address))).toBe("InvalidArgument")
      }))

    test("an accept that would block, times out or is interrupted leaves the client for the next", () =>
      Effect.gen(function*() {
        const { address, listener } = yield* listening(transport)
        expect(yield* outcomeOf(listener.tryAccept)).toBe("WouldBlock")
        yield* listener.setTimeout("5 millis")
        expect(yield* outcomeOf(listener.accept)).toBe("TimedOut")
        yield* listener.setTimeout(Infinity)
        const client = yield* unbound(transport)
        const accepting = yield* started(listener.accept)
        yield* Effect.andThen(client.startConnect(address), Fiber.interrupt(accepting))
        yield* Effect.andThen(client.finishConnect, client.send("hi"))
        expect((yield* listener.conditionWait("readable")).readable).toBe(true)
        expect(yield* receiveText(yield* listener.tryAccept, 2)).toBe("hi")
      }))

    test("clients wait, with their data, until they are accepted in order", () =>
      Effect.gen(function*() {
        const { address, listener } = yield* listening(transport)
        // More than the 10 that a small default backlog would hold.
        const names = Array.from({ length: 20 }, (_, n) => `${n + 10}`)
        for (const name of names) {
          const client = yield* unbound(transport)
          yield* Effect.andThen(client.connect(address), client.send(name))
        }
        expect(yield* Effect.forEach(names, () => Effect.flatMap(listener.accept, (s) => receiveText(s, 2)))).toEqual(
          names
        )
      }))

    test("an accepted socket closes with the caller's scope, and closing wakes an accept", () =>
      Effect.gen(function*() {
        const { address, listener } = yield* listening(transport)
        yield* (yield* unbound(transport)).connect(address)
        expect(yield* (yield* Effect.scoped(listener.accept)).state).toBe("closed")
        const accepting = yield* started(outcomeOf(listener.accept))
        yield* listener.close
        expect(yield* Fiber.join(accepting)).toBe("Closed")
      }))

    test("an operation out of turn fails, and does not wait", () =>
      Effect.gen(function*() {
        const socket = yield* unbound(transport)
        expect(yield* outcomeOf(socket.accept)).toBe("InvalidArgument")
        expect(yield* outcomeOf(socket.send("x"))).toMatch(/^(NotConnected|BrokenPipe)$/)
        expect(yield* outcomeOf(socket.receive(new Uint8Array(1)))).toMatch(/^(NotConnected|InvalidArgument)$/)
      }))
  })

  onEachDriver(`A connected ${transport} socket`, (test) => {
    const pair = socketPair(transport)

    test("gathers what it sends, and scatters what it receives", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        expect(yield* client.send(["ab", "", "cde"].map((part) => Buffer.from(part)))).toBe(5)
        expect(yield* client.send([])).toBe(0)
        yield* client.shutdown("write")
        const buffer = Buffer.from("......")
        for (let filled = 0; filled < 5;) {
          filled += yield* server.receive([buffer.subarray(filled, filled + 1), buffer.subarray(filled + 1)])
        }
        expect([text(buffer), yield* server.receive(buffer)]).toEqual(["abcde.", 0])
      }))

    test("peeks without consuming, where the driver can", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        yield* client.send("x")
        const buffer = new Uint8Array(1)
        const peeked = yield* outcomeOf(server.receive(buffer, { peek: true }))
        expect([peeked, text(buffer)]).toEqual((yield* can("peek")) ? ["succeeded", "x"] : ["Unsupported", "\0"])
        expect(yield* receiveText(server, 1)).toBe("x")
      }))

    test("fails with WouldBlock where it was told not to wait", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        expect(yield* outcomeOf(server.tryReceive(new Uint8Array(1)))).toBe("WouldBlock")
        const data = flood()
        expect(yield* client.trySend(data)).toBeLessThan(data.length)
        expect(yield* outcomeOf(repeatN(client.trySend(data), 1000))).toBe("WouldBlock")
      }))

    test("times out only while it has a time-out, and is of use afterwards", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        expect(yield* server.timeout).toEqual(Option.none())
        yield* server.setTimeout("5 millis")
        expect(Option.map(yield* server.timeout, Duration.toMillis)).toEqual(Option.some(5))
        expect((yield* Effect.flip(server.receive(new Uint8Array(1)))).message).toMatch(
          /^receive .*: timed out: after 5ms$/
        )
        expect(yield* outcomeOf(server.conditionWait("readable"))).toBe("TimedOut")
        yield* Effect.andThen(server.setTimeout(Infinity), client.send("x"))
        expect(yield* server.receive(new Uint8Array(1))).toBe(1)
      }))

    test("reports the conditions that were asked for, and the bytes that wait", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        expect(yield* server.conditionCheck("either")).toEqual({ ...idle, writable: true })
        expect(yield* server.conditionCheck("readable")).toEqual(idle)
        expect(yield* outcomeOf(server.conditionWait("readable", { timeout: 0 }))).toBe("TimedOut")
        expect(yield* server.available).toBe(0)
        yield* client.send("x")
        expect(yield* server.conditionWait("readable")).toEqual({ ...idle, readable: true })
        expect(yield* server.conditionWait("either", { timeout: 0 })).toEqual({
          ...idle,
          readable: true,
          writable: true
        })
        expect(yield* server.available).toBe(1)
        yield* server.close
        expect(yield* server.conditionCheck("either")).toEqual({ ...idle, hangup: true })
        expect(yield* outcomeOf(server.conditionWait("either"))).toBe("Closed")
      }))

    test("drives a reader from its Stream of conditions, which ends after a hang-up", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        yield* Effect.all([server.shutdown("write"), client.send("abc"), client.shutdown("write")])
        const buffer = new Uint8Array(1)
        const letters = yield* server.conditions("readable").pipe(
          Stream.mapEffect(() => Effect.map(server.tryReceive(buffer), (count) => text(buffer.subarray(0, count)))),
          Stream.mkString
        )
        expect(letters).toBe("abc")
      }))

    test("shuts down its input, which wakes a receive, and goes on sending", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const receiving = yield* started(server.receive(new Uint8Array(1)))
        yield* server.shutdown("read")
        expect(yield* Fiber.join(receiving)).toBe(0)
        yield* Effect.andThen(server.send("x"), server.shutdown("both"))
        expect(yield* outcomeOf(server.send("y"))).toBe("BrokenPipe")
        expect(yield* readText(yield* Connection.fromSocket(client))).toBe("x")
      }))

    test("shuts down its output, which wakes a blocked write", () =>
      Effect.gen(function*() {
        const [client] = yield* pair
        const writing = yield* started(outcomeOf((yield* Connection.fromSocket(client)).write(flood())))
        yield* client.shutdown("write")
        expect(yield* Fiber.join(writing)).toBe("BrokenPipe")
      }))
  })
}

onEachDriver("Socket", (test, driver) => {
  test("connects from the address that it was bound to", () =>
    Effect.gen(function*() {
      const { address, listener } = yield* listening()
      const client = yield* unbound()
      yield* Effect.andThen(client.bind("127.0.0.1:0"), client.connect(address))
      const from = yield* (yield* listener.accept).remoteAddress
      expect(String(from)).toBe(String(yield* client.localAddress))
    }))

  test("makes a connected pair, where the driver can", () =>
    Effect.gen(function*() {
      if (!(yield* can("pair"))) return expect(yield* outcomeOf(Socket.pair())).toBe("Unsupported")
      const [one, other] = yield* Socket.pair()
      yield* one.send("x")
      expect([yield* receiveText(other, 1), yield* one.remoteAddress]).toEqual(["x", Address.unnamed])
    }))

  test("cannot be bound in a directory that does not exist, where paths are real", () =>
    Effect.gen(function*() {
      const outcome = yield* outcomeOf(listenOn(yield* unbound("unix"), `unix:${yield* socketPath}/missing/a.sock`))
      expect(outcome).toBe(driver === "simulated" ? "succeeded" : "PathNotFound")
    }))

  test("names the value that it cannot use, and stays usable", () =>
    Effect.gen(function*() {
      const socket = yield* unbound()
      const cases: ReadonlyArray<readonly [string, Effect.Effect<unknown, SocketError.SocketError>]> = [
        ["nonsense", socket.bind("nonsense")],
        ["65536", socket.bind("127.0.0.1:65536")],
        ["[::1]:0", socket.bind("[::1]:0")],
        ["127.0.0.1:0", socket.bind("127.0.0.1:0", { mode: 0o600 })],
        ["no port", socket.connect("no port")],
        ["-1", socket.listen({ backlog: -1 })],
        ["-5", socket.setTimeout(-5)],
        ["soon", socket.conditionWait("readable", { timeout: "soon" as "1 second" })],
        ["urgent", socket.send("x", { flags: ["urgent" as "more"] })],
        ["32", socket.receive(new Uint8Array(1), { flags: [0x20] })]
      ]
      for (const [value, operation] of cases) {
        const error = yield* Effect.flip(operation)
        expect([error._tag, error.message]).toEqual(["InvalidArgument", expect.stringContaining(value)])
      }
      expect(yield* outcomeOf(listenOn(socket, "127.0.0.1:0"))).toBe("succeeded")
    }))

  test("is not made from a family, type, protocol or descriptor that is none", () =>
    Effect.gen(function*() {
      const cases = [
        ["ipx", Socket.make({ family: "ipx" as "ipv4" })],
        ["raw", Socket.make({ family: "ipv4", type: "raw" as "stream" })],
        ["quic", Socket.make({ family: "ipv4", protocol: "quic" as "tcp" })],
        ["-1", Socket.fromFd(-1)]
      ] as const
      for (const [value, make] of cases) {
        const error = yield* Effect.flip(make)
        expect([error._tag, error.message]).toEqual(["InvalidArgument", expect.stringContaining(value)])
      }
      expect(yield* outcomeOf(Socket.make({ family: "ipv4", protocol: "udp" }))).toBe("Unsupported")
      const datagram = yield* Socket.make({ family: "ipv4", type: "datagram" })
      expect(yield* outcomeOf(Connection.fromSocket(datagram))).toBe("InvalidArgument")
    }))
})
