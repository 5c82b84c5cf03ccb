import { Effect, Fiber, Option, Stream } from "#effect"
import { expect } from "@effect/vitest"
import { Connection, Framing, type SocketError } from "effect-sockets"
import { merge, repeatN } from "../support/effects.js"
import {
  connectedPair,
  flood,
  outcomeOf,
  patterned,
  readText,
  readToEnd,
  started,
  text,
  transports
} from "./connected.js"
import { can, onEachDriver, portableOnDeno } from "./harness.js"

type Operations = ReadonlyArray<Effect.Effect<unknown, SocketError.SocketError>>

const MiB = 1024 * 1024
const gone = /^(BrokenPipe|ConnectionReset)$/

/** Writes until that fails, but no more than 64 MiB. */
const writeOn = (connection: Connection.Connection) =>
  outcomeOf(repeatN(connection.write(new Uint8Array(64 * 1024)), 1023))

for (const transport of transports) {
  const pair = connectedPair(transport)

  onEachDriver(`Ending a ${transport} connection`, (test) => {
    test("a request and FIN still get the whole reply", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const reply = patterned(4 * MiB)
        yield* Effect.andThen(client.write("request"), client.endWrite)
        expect(yield* readText(server)).toBe("request")
        yield* Effect.forkChild(Effect.andThen(server.write(reply), server.close))
        expect((yield* readToEnd(client)).equals(reply)).toBe(true)
      }))

    test("endWrite twice is fine, and a write after it is BrokenPipe", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        yield* repeatN(client.endWrite, 1)
        expect(yield* outcomeOf(client.write("x"))).toBe("BrokenPipe")
        expect(yield* server.read).toEqual(Option.none())
      }))

    test("closing delivers what was written, although input is unread", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const data = patterned(4 * MiB)
        yield* Effect.andThen(client.write("never read"), server.readable)
        yield* Effect.forkChild(Effect.andThen(server.write(data), server.close))
        expect((yield* readToEnd(client)).equals(data)).toBe(true)
      }))

    test("a refusal arrives although the client goes on to upload 10 MB", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        yield* Effect.forkChild(Effect.all([server.readExactly(1000), server.write("too large"), server.close]))
        yield* client.write(new Uint8Array(10_000_000))
        expect(yield* readText(client)).toBe("too large")
      }))

    test("a peer that uploads without end to a closed connection is cut off", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        yield* Effect.andThen(server.write("go away"), server.close)
        expect(yield* writeOn(client)).toMatch(gone)
      }))

    test("a write to a peer that has closed fails, and raises no signal", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        yield* server.close
        expect(yield* client.read).toEqual(Option.none())
        expect(yield* writeOn(client)).toMatch(gone)
        expect(yield* outcomeOf(client.write("x"))).toMatch(gone)
      }))

    test("bytes that were waiting can be read after a write has failed, where the driver can", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        yield* Effect.andThen(server.write("!"), client.readable)
        yield* server.socket.abort
        expect(yield* writeOn(client)).toMatch(gone)
        const waiting = yield* merge(Effect.mapBoth(client.readExactly(1), {
          onFailure: (error) => error._tag,
          onSuccess: text
        }))
        expect(waiting).toMatch((yield* can("readAfterFailedWrite")) ? /^!$/ : /^(!|ConnectionReset)$/)
      }))

    test("closing wakes every blocked operation with Closed", () =>
      Effect.gen(function*() {
        const [client, server] = yield* pair
        const operations: Operations = [
          client.write(flood()),
          client.write("queued"),
          client.endWrite,
          client.read,
          client.read,
          client.readInto(new Uint8Array(1)),
          client.readExactly(1),
          client.readable,
          Framing.lines(client).read,
          Connection.pipe(client, server)
        ]
        const blocked = yield* Effect.forEach(operations, (operation) => started(outcomeOf(operation)))
        yield* Effect.andThen(server.readable, client.close)
        expect(yield* Fiber.joinAll(blocked)).toEqual(operations.map(() => "Closed"))
      }))

    test("a closed connection leaves alone the one that got its descriptor", () =>
      Effect.gen(function*() {
        const closed = yield* Effect.scoped(pair)
        const fresh = yield* Effect.replicateEffect(pair, 2)
        for (const [client, server] of fresh) yield* Effect.all([client.write("up"), server.write("down")])
        for (const old of closed) {
          const operations: Operations = [
            old.read,
            old.readInto(new Uint8Array(9)),
            old.readExactly(0),
            old.write("stray"),
            old.write(""),
            old.endWrite,
            Stream.runDrain(old.stream),
            old.socket.send("stray"),
            old.socket.tryReceive(new Uint8Array(9)),
            old.socket.shutdown("both"),
            old.socket.setOptions({ keepAlive: true }),
            old.socket.available,
            old.socket.fd,
            old.socket.localAddress,
            old.socket.listen(),
            Connection.fromSocket(old.socket)
          ]
          expect(yield* Effect.forEach(operations, outcomeOf)).toEqual(operations.map(() => "Closed"))
          yield* Effect.all([old.close, old.socket.abort, old.socket.release])
        }
        for (const [client, server] of fresh) {
          yield* Effect.all([client.endWrite, server.endWrite])
          expect([yield* readText(server), yield* readText(client)]).toEqual(["up", "down"])
        }
      }))
  })
}

onEachDriver("A TCP reset", (test) => {
  test("is an error for a blocked read and for all that follows, never the end of input", () =>
    Effect.gen(function*() {
      const [client, server] = yield* connectedPair()
      const reading = yield* started(Effect.flip(client.read))
      yield* server.socket.abort
      expect((yield* Fiber.join(reading)).message).toBe(
        `read ${client.localAddress.toString()}->${client.remoteAddress.toString()}: connection reset by peer`
      )
      expect(yield* outcomeOf(client.read)).toBe("ConnectionReset")
      expect(yield* outcomeOf(client.write("x"))).toBe("ConnectionReset")
    }))

  test("is an error when it follows unread bytes", () =>
    Effect.gen(function*() {
      const [client, server] = yield* connectedPair()
      yield* Effect.andThen(server.write("half"), server.socket.abort)
      expect(yield* outcomeOf(readToEnd(client))).toBe("ConnectionReset")
    }))

  test("is not lost to the reader when a blocked write meets it first", () =>
    Effect.gen(function*() {
      const [client, server] = yield* connectedPair()
      const writing = yield* Effect.forkChild(outcomeOf(client.write(flood())))
      yield* Effect.andThen(server.readable, server.socket.abort)
      expect(yield* Fiber.join(writing)).toBe((yield* portableOnDeno) ? "BrokenPipe" : "ConnectionReset")
      expect(yield* outcomeOf(client.read)).toBe("ConnectionReset")
    }))

  test("is not what a half-close is taken for, by a reply that has to wait", () =>
    Effect.gen(function*() {
      const [client, server] = yield* connectedPair()
      yield* Effect.andThen(client.endWrite, readToEnd(server))
      const reply = flood()
      if (yield* portableOnDeno) {
        const message: unknown = expect.stringContaining("Deno")
        return expect(yield* Effect.flip(server.write(reply))).toMatchObject({ _tag: "BrokenPipe", message })
      }
      yield* started(Effect.andThen(server.write(reply), server.close))
      expect((yield* readToEnd(client)).length).toBe(reply.length)
    }))

  test("is not lost to the reader when endWrite meets it first", () =>
    Effect.gen(function*() {
      const [client, server] = yield* connectedPair()
      yield* Effect.all([server.socket.abort, client.readable, Effect.ignore(client.endWrite)])
      expect(yield* outcomeOf(client.read)).toBe("ConnectionReset")
    }))

  test("is what closing sends when linger is 0", () =>
    Effect.gen(function*() {
      const [client, server] = yield* connectedPair()
      yield* Effect.andThen(server.socket.setOptions({ linger: 0 }), server.close)
      expect(yield* outcomeOf(client.read)).toBe("ConnectionReset")
    }))

  test("fails a pipe, which does not pass it on as a clean end", () =>
    Effect.gen(function*() {
      const [[client, front], [back]] = yield* Effect.all([connectedPair(), connectedPair()])
      yield* client.socket.abort
      expect(yield* outcomeOf(Connection.pipe(front, back))).toBe("ConnectionReset")
      expect(yield* outcomeOf(back.write("still open"))).toBe("succeeded")
    }))
})
