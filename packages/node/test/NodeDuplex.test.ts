import { Effect, Fiber, Option } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Address, Client, Connection, Tls } from "effect-sockets"
import { NodeDuplex, NodeNetwork } from "effect-sockets/node"
import { connect } from "node:net"
import { Duplex, PassThrough, Readable } from "node:stream"
import { connect as connectTls } from "node:tls"
import {
  connectedPair,
  flood,
  listening,
  outcomeOf,
  patterned,
  readText,
  readToEnd,
  some,
  started,
  text
} from "../../../test/conformance/connected.js"
import { httpServer, mirror, next } from "../../../test/conformance/node-streams.js"
import { ca, localhost } from "../../../test/support/certificates.js"

/** A stream whose input the test pushes, and whose writes finish when the test says so. */
const manual = () => {
  const writes: Array<{ readonly chunk: Buffer; readonly done: (error?: Error) => void }> = []
  const stream = new Duplex({ read: () => {}, write: (chunk: Buffer, _, done) => void writes.push({ chunk, done }) })
  return Effect.map(NodeDuplex.toConnection(stream), (connection) => ({ connection, stream, writes }))
}

const real = Effect.provide(NodeNetwork.layer)

describe("A Node stream as a connection", () => {
  it.scopedLive("carries 4 MiB and the end of input, with no Network", () =>
    Effect.gen(function*() {
      const connection = yield* NodeDuplex.toConnection(new PassThrough())
      const bytes = patterned(4 * 1024 * 1024)
      yield* Effect.forkChild(Effect.andThen(connection.write(bytes), connection.endWrite))
      expect((yield* readToEnd(connection)).equals(bytes)).toBe(true)
      expect(connection.remoteAddress).toEqual(Address.unnamed)
    }))

  it.scopedLive("takes from an endless source little more than is asked for", () =>
    Effect.gen(function*() {
      let produced = 0
      const stream = new Duplex({
        read() {
          if (produced++ < 1000) this.push(new Uint8Array(16 * 1024))
        }
      })
      const connection = yield* NodeDuplex.toConnection(stream)
      expect(produced).toBe(0)
      yield* connection.read
      yield* Effect.callback((resume) => void setImmediate(() => resume(Effect.void)))
      expect(produced).toBeLessThan(10)
    }))

  it.scopedLive("hands over one bounded write at a time, and never the caller's memory", () =>
    Effect.gen(function*() {
      const { connection, writes } = yield* manual()
      const bytes = flood()
      yield* started(connection.write(bytes))
      expect(writes.map(({ chunk }) => [chunk.length, chunk.buffer === bytes.buffer])).toEqual([[256 * 1024, false]])
    }))

  it.scopedLive("gives chunks that share no memory, from text too", () =>
    Effect.gen(function*() {
      const { connection, stream } = yield* manual()
      stream.push(Buffer.from("pooled"))
      expect((yield* some(connection.read)).buffer.byteLength).toBe(6)
      stream.setEncoding("hex").push(Buffer.from("text"))
      expect(text(yield* some(connection.read))).toBe("text")
    }))

  it.scopedLive("writes after the end of input, although the stream was not made half open", () =>
    Effect.gen(function*() {
      const written: Array<string> = []
      const stream = new Duplex({
        allowHalfOpen: false,
        read: () => stream.push(null),
        write: (chunk, _, done) => {
          written.push(String(chunk))
          done()
        }
      })
      const connection = yield* NodeDuplex.toConnection(stream)
      expect(yield* connection.read).toEqual(Option.none())
      yield* Effect.callback((resume) => void setImmediate(() => resume(Effect.void)))
      yield* connection.write("late")
      expect(written).toEqual(["late"])
    }))

  it.scopedLive("gives buffered input, and then the stream's error as the cause of a typed one", () =>
    Effect.gen(function*() {
      for (
        const [code, _tag] of [["ECONNRESET", "ConnectionReset"], ["EAGAIN", "SystemFailure"], [7, "SystemFailure"]]
      ) {
        const { connection, stream } = yield* manual()
        const cause = Object.assign(new Error("it broke"), { code })
        stream.push("last")
        yield* next(stream.destroy(cause), "close")
        expect(text(yield* some(connection.read))).toBe("last")
        expect(yield* Effect.flip(connection.read)).toMatchObject({ _tag, cause })
        expect(yield* Effect.flip(connection.write("x"))).toMatchObject({ _tag })
      }
    }))

  it.scopedLive("fails the write that the stream fails", () =>
    Effect.gen(function*() {
      const { connection, writes } = yield* manual()
      const writing = yield* started(connection.write("x"))
      writes[0]?.done(new Error("disk full"))
      expect((yield* Effect.flip(Fiber.join(writing))).message).toContain("disk full")
    }))

  it.scopedLive("takes a close before the end for a reset, also one that came earlier", () =>
    Effect.gen(function*() {
      const { connection, stream } = yield* manual()
      const reading = yield* started(outcomeOf(connection.read))
      stream.destroy()
      expect(yield* Fiber.join(reading)).toBe("ConnectionReset")
      expect(yield* outcomeOf((yield* NodeDuplex.toConnection(stream)).read)).toBe("ConnectionReset")
    }))

  it.scopedLive("ends the stream at a close, and fails it at an abort", () =>
    Effect.gen(function*() {
      const [closed, aborted] = [yield* manual(), yield* manual()]
      yield* closed.connection.close
      yield* next(closed.stream, "close")
      expect([closed.stream.writableFinished, closed.stream.errored]).toEqual([true, null])
      yield* aborted.connection.socket.abort
      expect(aborted.stream.errored).toMatchObject({ code: "ECONNRESET" })
    }))

  it.scopedLive("refuses a stream of objects, and one that only reads", () =>
    Effect.gen(function*() {
      for (const stream of [new PassThrough({ objectMode: true }), new Readable() as Duplex]) {
        expect(yield* outcomeOf(NodeDuplex.toConnection(stream))).toBe("InvalidArgument")
        expect(stream.destroyed).toBe(false)
      }
    }))

  it.scopedLive("has a net.Socket's addresses, and finds the reset that follows unread bytes", () =>
    real(Effect.gen(function*() {
      const { address, listener } = yield* listening()
      const socket = connect(address.port ?? 0, "127.0.0.1").pause()
      yield* next(socket, "connect")
      const connection = yield* NodeDuplex.toConnection(socket)
      const peer = yield* Effect.flatMap(listener.accept, Connection.fromSocket)
      expect([connection.localAddress, connection.remoteAddress]).toEqual([peer.remoteAddress, address])
      yield* Effect.andThen(peer.write("last"), peer.socket.abort)
      expect(yield* outcomeOf(readText(connection))).toBe("ConnectionReset")
    })))
})

describe("A connection as a Node stream", () => {
  it.scopedLive("carries node:tls", () =>
    real(Effect.gen(function*() {
      const [near, peer] = yield* connectedPair()
      const secure = connectTls({ socket: yield* NodeDuplex.fromConnection(near), ca, servername: "localhost" })
      const answer = next(secure.end("ping"), "data")
      const server = yield* Tls.server(peer, { identity: localhost })
      yield* server.write(`${yield* readText(server)} pong`)
      expect(String(yield* answer)).toBe("ping pong")
      secure.destroy()
    })))

  it.scopedLive("lets node:http enforce its time-outs on silent and idle clients", () =>
    real(Effect.gen(function*() {
      const slow = yield* httpServer(mirror, { headersTimeout: 1, connectionsCheckingInterval: 5 })
      const silent = yield* Client.connect(slow.address)
      yield* silent.write("GET / HT")
      expect(yield* readText(silent)).toMatch(/^HTTP\/1\.1 408 /)

      const brief = yield* httpServer((request, response) => {
        response.end(() => setImmediate(() => request.socket.setTimeout(1)))
      }, { keepAliveTimeout: 0 })
      const idle = yield* Client.connect(brief.address)
      yield* idle.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n")
      expect(yield* readText(idle)).toMatch(/^HTTP\/1\.1 200 /)
    })))
})
