import { Cause, Effect, Fiber, Option, Queue } from "#effect"
import { expect } from "@effect/vitest"
import { Client, type Connection, Listener, ProxyProtocol, Service, Tls } from "effect-sockets"
import { ca, localhost } from "../support/certificates.js"
import { capturedLogs } from "../support/logs.js"
import { connectedPair, outcomeOf, readText, started } from "./connected.js"
import { onEachDriver } from "./harness.js"
import { turnedAway } from "./serving.js"

const trusted = ["127.0.0.0/8"]
const claimed = { remoteAddress: "[2001:db8::1]:50000", localAddress: "[2001:db8::2]:443" }
const line = "PROXY TCP4 192.0.2.1 192.0.2.2 50000 443\r\n"

const send = (connection: Connection.Connection, header: ProxyProtocol.Outgoing) =>
  Effect.flatMap(Effect.fromResult(ProxyProtocol.encode(header)), (bytes) => connection.write(bytes))

onEachDriver("the PROXY protocol", (test) => {
  for (const version of [1, 2] as const) {
    test(`version ${version} gives the client's addresses and leaves what follows, however it is split`, () =>
      Effect.gen(function*() {
        const bytes = Buffer.concat([
          yield* Effect.fromResult(ProxyProtocol.encode({ version, ...claimed })),
          Buffer.from("hello")
        ])
        for (const cut of [0, 1, 5, 13, 16, 30, bytes.length - 6]) {
          const [proxy, server] = yield* connectedPair()
          yield* proxy.write(bytes.subarray(0, cut))
          if (cut > 0) yield* server.readable
          const accepting = yield* started(ProxyProtocol.accept(server, { trusted }))
          yield* Effect.andThen(proxy.write(bytes.subarray(cut)), proxy.endWrite)
          const relayed = yield* Fiber.join(accepting)
          expect([relayed.remoteAddress, relayed.localAddress].map(String)).toEqual(Object.values(claimed))
          expect([relayed.proxyAddress, yield* relayed.socket.remoteAddress]).toEqual(Array(2).fill(proxy.localAddress))
          expect([relayed.proxyHeader.version, yield* readText(relayed)]).toEqual([version, "hello"])
        }
      }))

    test(`a health check in version ${version} keeps the real addresses`, () =>
      Effect.gen(function*() {
        const [proxy, server] = yield* connectedPair()
        yield* send(proxy, { version })
        const { localAddress, proxyHeader, remoteAddress } = yield* ProxyProtocol.accept(server, { trusted })
        expect([remoteAddress, localAddress, proxyHeader.remoteAddress])
          .toEqual([server.remoteAddress, server.localAddress, undefined])
      }))
  }

  test("only a listed peer is believed, and any other is closed", () =>
    Effect.gen(function*() {
      const cases = [
        ["tcp", ["127.0.0.1"], "succeeded"],
        ["tcp", ["::1", " 127.0.0.0/31\r"], "succeeded"],
        ["tcp", ["127.0.0.2/31", "::/0", "unix"], "PermissionDenied"],
        ["unix", ["unix"], "succeeded"],
        ["unix", ["0.0.0.0/0", "::/0"], "PermissionDenied"]
      ] as const
      for (const [transport, trusted, expected] of cases) {
        const [proxy, server] = yield* connectedPair(transport)
        yield* proxy.write(line)
        expect(yield* outcomeOf(ProxyProtocol.accept(server, { trusted }))).toBe(expected)
        expect(yield* server.socket.state).toBe(expected === "succeeded" ? "connected" : "closed")
      }
    }))

  test("a wrong option is refused, and leaves the connection as it was", () =>
    Effect.gen(function*() {
      const [, server] = yield* connectedPair()
      const entries = ["*", "", "localhost", "10.0.0.1:80", "10.0.0.0/33", "10.1", "fe80::1%lo", "::ffff:10.0.0.1"]
      const wrong = [{ trusted: [] }, { trusted, timeout: -1 }, { trusted, maxSize: 1 }]
      for (const options of [...wrong, ...entries.map((entry) => ({ trusted: [...trusted, entry] }))]) {
        expect(yield* outcomeOf(ProxyProtocol.checkOptions(options))).toBe("InvalidArgument")
        expect(yield* outcomeOf(ProxyProtocol.accept(server, options))).toBe("InvalidArgument")
      }
      expect(yield* server.socket.state).toBe("connected")
    }))

  test("the deadline covers the whole header, although bytes keep coming", () =>
    Effect.gen(function*() {
      const [proxy, server] = yield* connectedPair()
      const header = yield* Effect.fromResult(ProxyProtocol.encode({
        version: 2,
        ...claimed,
        fields: [{ type: 5, value: "x".repeat(4000) }]
      }))
      yield* Effect.forkScoped(Effect.forEach(header, (byte) => Effect.delay(proxy.write(Uint8Array.of(byte)), 5)))
      const error = yield* Effect.flip(ProxyProtocol.accept(server, { trusted, timeout: 50 }))
      expect([error._tag, error.operation, yield* server.socket.state])
        .toEqual(["TimedOut", "read PROXY header", "closed"])
    }))

  test("a bad header closes that connection alone, with a typed error, and a silent one holds up nobody", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.listen("127.0.0.1:0")
      const failures = yield* Queue.unbounded<string>()
      yield* Service.make(
        listener.connections,
        ProxyProtocol.handler((c) => c.write(c.remoteAddress.toString()), { trusted, timeout: "1 minute" }),
        {
          onError: (cause) =>
            Queue.offer(failures, Option.getOrUndefined(Cause.findErrorOption(cause))?._tag ?? Cause.pretty(cause))
        }
      )
      const silent = yield* Client.connect(listener.localAddress)
      const cases = [
        ["GET / HTTP/1.1\r\n", "ProtocolViolation"],
        [`PROXY ${"1".repeat(200)}`, "FrameTooLarge"],
        ["\r\n\r\n\0\r\nQUIT\n!\x11\x7f\x7f", "FrameTooLarge"],
        ["PROXY TCP4", "UnexpectedEnd"]
      ] as const
      for (const [input, tag] of cases) {
        const client = yield* Client.connect(listener.localAddress)
        yield* client.write(input)
        if (tag === "UnexpectedEnd") yield* client.endWrite
        expect([yield* turnedAway(client), yield* Queue.take(failures)]).toEqual([true, tag])
      }
      yield* silent.write(line)
      expect(yield* readText(silent)).toBe("192.0.2.1:50000")
    }))

  test("it goes before TLS, keeps the source, and makes the client the peer of logs and of the failure's report", () =>
    Effect.gen(function*() {
      const { layer, lines } = yield* capturedLogs
      const listener = yield* Listener.make<"public">()
      const address = yield* listener.addAddress("127.0.0.1:0", { source: "public" })
      yield* Service.make(
        listener.connections,
        ProxyProtocol.handler(
          Tls.handler(
            (c) =>
              c.write(`${c.source} ${c.remoteAddress.toString()} v${c.proxyHeader.version} ${c.tls.version}`).pipe(
                Effect.andThen(Effect.log("served")),
                Effect.andThen(Effect.fail("broke"))
              ),
            { identity: localhost }
          ),
          { trusted }
        )
      ).pipe(Effect.provide(layer))
      const proxy = yield* Client.connect(address)
      yield* send(proxy, { version: 2, ...claimed })
      const client = yield* Tls.client(proxy, { serverName: "localhost", ca })
      expect(yield* readText(client)).toBe("public [2001:db8::1]:50000 v2 TLSv1.3")
      expect(
        [yield* Queue.take(lines), yield* Queue.take(lines)].map(({ annotations, level }) => [level, annotations.peer])
      )
        .toEqual([["INFO", claimed.remoteAddress], ["WARN", claimed.remoteAddress]])
    }))

  test("outside a service, the annotation ends with the handler", () =>
    Effect.gen(function*() {
      const { layer, lines } = yield* capturedLogs
      const [proxy, server] = yield* connectedPair()
      yield* proxy.write(line)
      const handler = ProxyProtocol.handler(() => Effect.log("in"), { trusted })
      yield* Effect.provide(Effect.andThen(handler(server), Effect.log("out")), layer)
      expect([yield* Queue.take(lines), yield* Queue.take(lines)].map(({ annotations }) => annotations.peer))
        .toEqual(["192.0.2.1:50000", undefined])
    }))
})
