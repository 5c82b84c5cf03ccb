import { Cause, Deferred, Effect, Fiber, Latch, Option, Queue } from "#effect"
import type * as Socket from "#effect/Socket"
import { whereIs, writerOf } from "#effect/test/platform"
import { expect } from "@effect/vitest"
import { Client, Handler, Listener, ProxyProtocol, Tls } from "effect-sockets"
import { PlatformSocket } from "effect-sockets/platform"
import { ca, localhost } from "../support/certificates.js"
import { capturedLogs } from "../support/logs.js"
import { roundTrip } from "../support/servers.js"
import { flood, readText, readToEnd, started, text } from "./connected.js"
import { can, onEachDriver, socketPath } from "./harness.js"
import { echoSocket, reasonOf, running, targetOf } from "./platform.js"

const loopback = "127.0.0.1:0"

const tellAddress = (socket: Socket.Socket) =>
  Effect.gen(function*() {
    const { remoteAddress } = Option.getOrThrow(yield* Effect.serviceOption(PlatformSocket.CurrentConnection))
    yield* (yield* writerOf(socket))(remoteAddress.toString())
  })

onEachDriver("a platform SocketServer", (test) => {
  test("reports its address, and serves there, on TCP and on a Unix path", () =>
    Effect.gen(function*() {
      const path = yield* socketPath
      const tcp = yield* PlatformSocket.makeServer(loopback)
      const unix = yield* PlatformSocket.makeServer(`unix:${path}`)
      expect(whereIs(tcp.address)).toMatchObject({ host: "127.0.0.1" })
      expect(whereIs(unix.address)).toEqual({ path })
      for (const server of [tcp, unix]) {
        yield* Effect.forkScoped(server.run(echoSocket))
        expect(yield* roundTrip(yield* Client.connect(targetOf(server)), "hello")).toBe("hello")
      }
      if (yield* can("abstractUnix")) {
        expect((yield* PlatformSocket.makeServer(`unix:@${path}`)).address).toMatchObject({ path: `\0${path}` })
      }
    }))

  test("keeps the clients that come before a run, and between two", () =>
    Effect.gen(function*() {
      const server = yield* PlatformSocket.makeServer(loopback)
      for (const word of ["first", "second"]) {
        const client = yield* Client.connect(targetOf(server))
        const run = yield* Effect.forkChild(server.run(echoSocket))
        expect(yield* roundTrip(client, word)).toBe(word)
        yield* Fiber.interrupt(run)
        expect(yield* readText(client)).toBe("")
      }
    }))

  test("fails with Open on an address in use or a bad option, and leaves the port free", () =>
    Effect.gen(function*() {
      const failure = (at: string, options?: PlatformSocket.ServerOptions) =>
        Effect.map(Effect.flip(PlatformSocket.makeServer(at, options)), reasonOf)
      const listener = yield* Listener.listen(loopback)
      const at = listener.localAddress.toString()
      expect(yield* failure(at)).toBe("Open AddressInUse")
      yield* listener.close
      for (const options of [{ workers: 0 }, { maxPendingChunks: -1 }, { tls: { identity: { cert: "", key: "" } } }]) {
        expect(yield* failure(at, options)).toBe("Open InvalidArgument")
      }
      expect(reasonOf(yield* Effect.flip(PlatformSocket.fromListener(yield* Listener.make()))))
        .toBe("Open InvalidArgument")
    }))

  test("fails its run when the listener is closed", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.listen(loopback)
      const run = yield* started((yield* PlatformSocket.fromListener(listener)).run(echoSocket))
      yield* listener.close
      expect(reasonOf(yield* Effect.flip(Fiber.join(run)))).toBe("Unknown Closed")
    }))

  test("takes no more clients than it has workers", () =>
    Effect.gen(function*() {
      const server = yield* PlatformSocket.makeServer(loopback, { workers: 1, whenFull: "shed" })
      yield* Effect.forkScoped(server.run(echoSocket))
      expect(yield* roundTrip(yield* Client.connect(targetOf(server)), "in")).toBe("in")
      expect(yield* readText(yield* Client.connect(targetOf(server)))).toBe("")
    }))

  test("logs a reset that a handler made a defect of as a warning, and goes on", () =>
    Effect.gen(function*() {
      const logs = yield* capturedLogs
      const server = yield* PlatformSocket.makeServer(loopback)
      yield* Effect.forkScoped(Effect.provide(server.run((socket) => Effect.orDie(echoSocket(socket))), logs.layer))
      const client = yield* Client.connect(targetOf(server))
      yield* roundTrip(client, "x")
      yield* client.socket.abort
      const line = yield* Queue.take(logs.lines)
      expect(line.level).toBe("WARN")
      expect(line.text).toContain("connection reset by peer")
      expect(yield* roundTrip(yield* Client.connect(targetOf(server)), "next")).toBe("next")
    }))

  test("delivers a write that its handler left unfinished", () =>
    Effect.gen(function*() {
      const server = yield* PlatformSocket.makeServer(loopback)
      const left = yield* Latch.make()
      yield* Effect.forkScoped(
        server.run((socket) =>
          Effect.flatMap(writerOf(socket), (write) => started(write(flood()))).pipe(
            Effect.flatMap(Fiber.interrupt),
            Effect.andThen(left.open)
          )
        )
      )
      const client = yield* Client.connect(targetOf(server))
      yield* left.await
      expect((yield* readToEnd(client)).length).toBe(flood().length)
    }))

  test("takes a PROXY header as middleware, before TLS, and shows the handler the client that it names", () =>
    Effect.gen(function*() {
      const server = yield* PlatformSocket.makeServer(loopback, {
        tls: { identity: localhost },
        middleware: ProxyProtocol.handler({ trusted: ["127.0.0.1"] })
      })
      yield* Effect.forkScoped(server.run(tellAddress))
      const proxy = yield* Client.connect(targetOf(server))
      yield* proxy.write("PROXY TCP4 192.0.2.1 192.0.2.2 50000 443\r\n")
      expect(yield* readText(yield* Tls.client(proxy, { ca, serverName: "localhost" }))).toBe("192.0.2.1:50000")
    }))

  test("takes an idle time-out as middleware, which ends a silent client's session", () =>
    Effect.gen(function*() {
      const failure = yield* Deferred.make<unknown>()
      const server = yield* PlatformSocket.makeServer(loopback, {
        middleware: Handler.idleTimeout("20 millis"),
        onError: (cause) => Deferred.succeed(failure, Cause.squash(cause))
      })
      yield* Effect.forkScoped(server.run(echoSocket))
      expect(yield* readText(yield* Client.connect(targetOf(server)))).toBe("")
      expect(yield* Deferred.await(failure)).toMatchObject({ _tag: "TimedOut" })
    }))

  test("runs middleware, then TLS, then the handler, which can see its connection", () =>
    Effect.gen(function*() {
      const server = yield* PlatformSocket.makeServer(loopback, {
        tls: { identity: localhost },
        middleware: (handle) => (connection) => Effect.andThen(connection.write("plain"), handle(connection))
      })
      yield* Effect.forkScoped(server.run(tellAddress))
      let before = { greeting: "", address: "" }
      const socket = yield* PlatformSocket.make(targetOf(server), {
        tls: { ca, serverName: "localhost" },
        onEvent: (event) =>
          event._tag !== "Connected" ? Effect.void : Effect.map(event.connection.readExactly(5), (bytes) => {
            before = { greeting: text(bytes), address: event.connection.localAddress.toString() }
          })
      })
      const { chunks, fiber } = yield* running(socket)
      yield* Fiber.join(fiber)
      expect(before).toEqual({ greeting: "plain", address: [...yield* Queue.takeAll(chunks)].join("") })
    }))
})
