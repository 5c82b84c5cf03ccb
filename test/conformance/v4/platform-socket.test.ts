import { Effect, Exit, Fiber, Redacted, Scope } from "#effect"
import { failureOf } from "#effect/test/platform"
import { expect } from "@effect/vitest"
import { Connection, Framing } from "effect-sockets"
import { PlatformHttpClient, PlatformSocket } from "effect-sockets/platform"
import type * as Socket from "effect/socket/Socket"
import { ca, localhost, wrongName } from "../../support/certificates.js"
import { bothLoopbacks, serve } from "../../support/servers.js"
import { connectedPair, flood, readText, some, started, text } from "../connected.js"
import { onEachDriver } from "../harness.js"
import { dialler, reasonOf, targetOf } from "../platform.js"

const said = ({ pull }: Socket.Reader) => Effect.map(pull, ([chunk]) => typeof chunk === "string" ? chunk : text(chunk))

/** A server that says "go" in the clear, and then one word under TLS. */
const startTls = ({ cert, key }: typeof localhost) =>
  Effect.gen(function*() {
    const server = yield* PlatformSocket.makeServer(bothLoopbacks, { onError: () => Effect.void })
    yield* Effect.forkScoped(server.run((socket) =>
      Effect.scoped(Effect.gen(function*() {
        const [reader, writer] = [yield* socket.reader, yield* socket.writer]
        yield* writer.write("go")
        yield* reader.upgrade({ cert, key: Redacted.make(key) })
        yield* writer.writeAll(["sec", "ret"])
      }))
    ))
    const socket = yield* PlatformSocket.make(targetOf(server).replace(/.*:/, "localhost:"))
    const reader = yield* socket.reader
    expect(yield* said(reader)).toBe("go")
    return reader
  })

onEachDriver("Effect 4's Socket, whose input is pulled", (test) => {
  test("fails a waiting pull when the reader's scope closes, and loses no byte to that", () =>
    Effect.gen(function*() {
      const [connection, peer] = yield* connectedPair()
      const given = yield* PlatformSocket.fromConnection(connection)
      for (const socket of [given, (yield* dialler()).socket]) {
        const scope = yield* Scope.make()
        const pulling = yield* started((yield* Scope.provide(socket.reader, scope)).pull)
        yield* Scope.close(scope, Exit.void)
        expect(failureOf(yield* Effect.flip(Fiber.join(pulling)))).toMatchObject({ reason: "Close", code: 1006 })
      }
      yield* peer.write("later")
      expect(yield* said(yield* given.reader)).toBe("later")
    }))

  test("gives the end of the input as a clean close, and can still answer after it", () =>
    Effect.gen(function*() {
      const [connection, peer] = yield* connectedPair()
      const socket = yield* PlatformSocket.fromConnection(connection)
      yield* peer.endWrite
      expect(failureOf(yield* Effect.flip((yield* socket.reader).pull))).toMatchObject({ reason: "Close", code: 1000 })
      yield* Effect.scoped(Effect.flatMap(socket.writer, ({ writeAll }) => writeAll(["la", Buffer.from("te")])))
      expect(yield* readText(peer)).toBe("late")
    }))

  test("fails the reader when a write times out part-way", () =>
    Effect.gen(function*() {
      const [connection] = yield* connectedPair()
      const socket = yield* PlatformSocket.fromConnection(connection)
      const { pull } = yield* socket.reader
      yield* connection.socket.setTimeout(20)
      expect(reasonOf(yield* Effect.flip((yield* socket.writer).write(flood())))).toBe("Write TimedOut")
      expect(reasonOf(yield* Effect.flip(pull))).toBe("Write TimedOut")
    }))

  test("upgrades to TLS, and checks the certificate against the host that it dialled", () =>
    Effect.gen(function*() {
      const good = yield* startTls(localhost)
      expect(reasonOf(yield* Effect.flip(good.upgrade({ cert: localhost.cert })))).toBe("Upgrade InvalidArgument")
      yield* good.upgrade({ ca })
      expect(yield* said(good)).toBe("secret")
      expect(reasonOf(yield* Effect.flip((yield* startTls(wrongName)).upgrade({ ca })))).toBe("Upgrade BadCertificate")
      const trusting = yield* startTls(wrongName)
      yield* trusting.upgrade({ rejectUnauthorized: false })
      expect(yield* said(trusting)).toBe("secret")
    }))

  test("is what the HTTP client gives for a 101, with the bytes that came along", () =>
    Effect.gen(function*() {
      const address = yield* serve((connection) =>
        some(Framing.delimited(connection, "\r\n\r\n").read).pipe(
          Effect.andThen(connection.write("HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: echo\r\n\r\nhi")),
          Effect.andThen(Connection.pipe(connection, connection))
        )
      )
      const client = yield* PlatformHttpClient.make({ maxConnections: 1 })
      for (const word of ["one", "two"]) {
        const headers = { connection: "upgrade", upgrade: "echo" }
        const socket = yield* (yield* client.get(`http://${address.toString()}`, { headers })).upgrade
        const reader = yield* socket.reader
        expect(yield* said(reader)).toBe("hi")
        yield* (yield* socket.writer).write(word)
        expect(yield* said(reader)).toBe(word)
      }
    }))
})
