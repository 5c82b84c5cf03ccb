import { Effect, Exit, Fiber, Option, Scope } from "#effect"
import { expect } from "@effect/vitest"
import { Connection, Listener, ProxyResolver, type SocketError } from "effect-sockets"
import { NodeDuplex } from "effect-sockets/node"
import { createServer as createSecureServer } from "node:https"
import type { LookupFunction } from "node:net"
import { connect as connectTls } from "node:tls"
import { ca, identityFor, localhost } from "../support/certificates.js"
import { runtime } from "../support/runtime.js"
import { bothLoopbacks, deadAddress } from "../support/servers.js"
import { connectedPair, flood, listening, outcomeOf, patterned, readText, readToEnd, started } from "./connected.js"
import { onEachDriver, socketPath } from "./harness.js"
import { next, served } from "./node-streams.js"

type Coded = SocketError.SocketError & { readonly code: string }

const bridged = (options?: { readonly allowHalfOpen: boolean }) =>
  Effect.gen(function*() {
    const [near, peer] = yield* connectedPair()
    return { near, peer, stream: yield* NodeDuplex.fromConnection(near, options) }
  })

onEachDriver("A connection as a Node stream", (test) => {
  test("echoes 4 MiB through pipe, and passes the end on", () =>
    Effect.gen(function*() {
      const { peer, stream } = yield* bridged()
      const bytes = patterned(4 * 1024 * 1024)
      stream.pipe(stream)
      yield* Effect.forkChild(Effect.andThen(peer.write(bytes), peer.endWrite))
      expect((yield* readToEnd(peer)).equals(bytes)).toBe(true)
      expect([stream.bytesRead, stream.bytesWritten]).toEqual([bytes.length, bytes.length])
    }))

  test("can answer after the end of its input, unless it may not be half open", () =>
    Effect.gen(function*() {
      const half = yield* bridged()
      half.stream.resume().on("end", () => setImmediate(() => half.stream.end("late")))
      yield* half.peer.endWrite
      expect(yield* readText(half.peer)).toBe("late")

      const whole = yield* bridged({ allowHalfOpen: false })
      whole.stream.resume()
      yield* whole.peer.endWrite
      expect(yield* readText(whole.peer)).toBe("")
    }))

  test("stalls a peer while nobody consumes it", () =>
    Effect.gen(function*() {
      const { peer, stream } = yield* bridged()
      const readable = next(stream, "readable")
      yield* peer.socket.setTimeout("200 millis")
      expect(yield* outcomeOf(peer.write(flood()))).toBe("TimedOut")
      yield* readable
      expect(stream.bytesRead).toBeLessThan(1024 * 1024)
    }))

  test("holds a write back until the peer reads", () =>
    Effect.gen(function*() {
      const { peer, stream } = yield* bridged()
      expect(stream.write(flood())).toBe(false)
      yield* peer.readExactly(1)
      expect(stream.writableLength).toBe(flood().length)
      stream.once("drain", () => stream.end())
      expect((yield* readToEnd(peer)).length).toBe(flood().length - 1)
    }))

  test("delivers writes that are followed at once by destroy", () =>
    Effect.gen(function*() {
      const { peer, stream } = yield* bridged()
      stream.write("a")
      stream.cork()
      stream.write("b")
      stream.write("c")
      stream.uncork()
      stream.destroy()
      expect(yield* readText(peer)).toBe("abc")
    }))

  test("gives the bytes that it has buffered before the reset that followed them", () =>
    Effect.gen(function*() {
      const { near, peer, stream } = yield* bridged()
      const [readable, failed] = [next(stream, "readable"), next<Coded>(stream, "error")]
      yield* peer.write("last")
      yield* readable
      yield* peer.socket.abort
      yield* near.readable
      yield* Effect.callback((resume) => void setImmediate(() => resume(Effect.void)))
      expect(String(stream.read())).toBe("last")
      expect(yield* failed).toMatchObject({ _tag: "ConnectionReset", code: "ECONNRESET" })
    }))

  test("resets the connection when it is destroyed with an error", () =>
    Effect.gen(function*() {
      const { peer, stream } = yield* bridged()
      const failed = next(stream, "error")
      stream.destroy(new Error("the source broke"))
      expect(yield* outcomeOf(peer.read)).toBe("ConnectionReset")
      yield* failed
    }))

  test("has the addresses and options of a socket, and goes with its scope", () =>
    Effect.gen(function*() {
      const [near, peer] = yield* connectedPair()
      const stream = yield* Effect.scoped(
        Effect.tap(NodeDuplex.fromConnection(near), (stream) =>
          Effect.gen(function*() {
            stream.setNoDelay(false).setKeepAlive(true, 5000)
            expect(yield* near.socket.getOption("noDelay")).toBe(false)
            expect(yield* near.socket.getOption("keepAlive")).toBe(true)
          }))
      )
      expect([stream.remoteAddress, stream.remotePort, stream.remoteFamily, stream.encrypted])
        .toEqual(["127.0.0.1", peer.localAddress.port, "IPv4", false])
      expect(stream.address()).toEqual({ address: "127.0.0.1", family: "IPv4", port: near.localAddress.port })
      expect(stream.destroyed).toBe(true)
      expect(yield* peer.read).toEqual(Option.none())
    }))
})

onEachDriver("A socket from the factory", (test) => {
  test("takes every form of connect, and keeps what was written before it", () =>
    Effect.gen(function*() {
      const make = yield* NodeDuplex.socketFactory()
      const path = yield* socketPath
      const [tcp, unix] = [yield* Listener.listen(bothLoopbacks), yield* Listener.listen(`unix:${path}`)]
      const port = tcp.localAddress.port ?? 0
      const forms: Array<[typeof tcp, (socket: NodeDuplex.DiallingSocket, done: () => void) => unknown]> = [
        [tcp, (socket, done) => socket.connect(port, "127.0.0.1", done)],
        [tcp, (socket, done) => socket.connect(String(port), done)],
        [tcp, (socket, done) => socket.connect({ port }, done)],
        [unix, (socket, done) => socket.connect(path, done)],
        [unix, (socket, done) => socket.connect({ path }, done)]
      ]
      for (const [listener, connect] of forms) {
        const socket = make()
        socket.write("early ")
        connect(socket, () => socket.end("late"))
        expect(socket.connecting).toBe(true)
        expect(yield* readText(yield* listener.accept)).toBe("early late")
      }
    }))

  test("closes when its peer does, although nobody reads it", () =>
    Effect.gen(function*() {
      const { address, listener } = yield* listening()
      const socket = (yield* NodeDuplex.socketFactory())().connect(address.port ?? 0, "127.0.0.1")
      const closed = next(socket, "close")
      yield* (yield* listener.accept).close
      yield* closed
      expect(socket.errored).toBeNull()
    }))

  test("reports a failed dial as its typed error", () =>
    Effect.gen(function*() {
      const make = yield* NodeDuplex.socketFactory()
      const address = yield* deadAddress
      expect(yield* next(make().connect(address.port ?? 0, "127.0.0.1"), "error"))
        .toMatchObject({ _tag: "ConnectionRefused", code: "ECONNREFUSED" })
      expect(yield* next(make().connect(70000, "127.0.0.1"), "error")).toMatchObject({ _tag: "InvalidArgument" })
    }))

  test("dials through the proxy, and hangs up on it when it is destroyed", () =>
    Effect.gen(function*() {
      const { address, listener } = yield* listening()
      const proxies = ProxyResolver.layer({ defaultProxy: `http://${address.toString()}` })
      const socket = (yield* Effect.provide(NodeDuplex.socketFactory(), proxies))().connect(5432, "db.test")
      const proxy = yield* Effect.flatMap(listener.accept, Connection.fromSocket)
      yield* proxy.readable
      socket.destroy()
      expect(yield* readText(proxy)).toMatch(/^CONNECT db\.test:5432 /)
    }))

  test("serves a finalizer that was added after the factory, and before the socket", () =>
    Effect.gen(function*() {
      const { address, listener } = yield* listening()
      yield* Effect.scoped(Effect.gen(function*() {
        const socket = (yield* NodeDuplex.socketFactory())()
        yield* Effect.addFinalizer(() => Effect.sync(() => socket.write("goodbye")))
        yield* next(socket.connect(address.port ?? 0, "127.0.0.1"), "connect")
      }))
      expect(yield* readText(yield* Effect.flatMap(listener.accept, Connection.fromSocket))).toBe("goodbye")
    }))

  test("has node:tls check the name that was dialled, and shows it the addresses", () =>
    Effect.gen(function*() {
      const make = yield* NodeDuplex.socketFactory()
      const outcome = (identity: typeof localhost) =>
        Effect.gen(function*() {
          const { port = 0 } = (yield* served(createSecureServer(identity))).listener.localAddress
          const lookup: LookupFunction = (_, __, done) => done(null, [{ address: "127.0.0.1", family: 4 }])
          const secure = connectTls({ socket: make().connect({ host: "db.test", port, lookup }), ca })
          const ended = next<Coded>(secure, "error")
          const seen = Effect.map(next(secure, "secureConnect"), () => [secure.authorized, secure.remotePort === port])
          return yield* Effect.race(seen, Effect.map(ended, ({ code }) => code))
        })
      expect(yield* outcome(localhost)).toBe("ERR_TLS_CERT_ALTNAME_INVALID")
      expect(yield* outcome(identityFor("db.test"))).toEqual([true, runtime === "Node"])
    }))

  test("goes with the factory's scope, after which none connects", () =>
    Effect.gen(function*() {
      const { address, listener } = yield* listening()
      const scope = yield* Scope.make()
      const make = yield* Scope.provide(NodeDuplex.socketFactory(), scope)
      const socket = make().connect(address.port ?? 0, "127.0.0.1")
      yield* next(socket, "connect")
      const reading = yield* started(Effect.flatMap(Effect.flatMap(listener.accept, Connection.fromSocket), readText))
      yield* Scope.close(scope, Exit.void)
      expect([socket.destroyed, socket.errored]).toEqual([true, null])
      expect(yield* Fiber.join(reading)).toBe("")
      expect(yield* next(make().connect(address.port ?? 0, "127.0.0.1"), "error")).toMatchObject({ code: "ECANCELED" })
    }))
})
