/** What only the portable driver does. What all drivers do is in test/conformance. */
import { Effect, Fiber, Layer, type Scope } from "#effect"
import * as Fibers from "#effect/fibers"
import { describe, expect, it } from "@effect/vitest"
import { Client, Datagram, Listener } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs"
import { connect } from "node:net"
import { dirname, join } from "node:path"
import {
  connectedPair,
  listening,
  outcomeOf,
  some,
  started,
  text,
  unbound
} from "../../../test/conformance/connected.js"
import { socketPath } from "../../../test/conformance/harness.js"
import { next } from "../../../test/conformance/node-streams.js"
import { repeatN } from "../../../test/support/effects.js"
import { fromNode } from "../src/internal/portable/addresses.js"
import { hiddenReset } from "../src/internal/portable/resets.js"

const test = (name: string, body: () => Effect.Effect<unknown, unknown, Client.Requirements | Scope.Scope>) =>
  it.live(name, () => Effect.provide(Effect.scoped(Effect.suspend(body)), NodeNetwork.layerPortable))

const turn = Effect.callback<void>((resume) => void setImmediate(() => resume(Effect.void)))

describe("A portable listener", () => {
  test("holds one more client than its backlog, and resets the next", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.listen("127.0.0.1:0", { backlog: 2 })
      for (const name of ["a", "b", "c"]) yield* (yield* Client.connect(listener.localAddress)).write(name)
      const late = Effect.flatMap(Client.connect(listener.localAddress), ({ read }) => read)
      expect(yield* outcomeOf(late)).toBe("ConnectionReset")
      for (const name of ["a", "b", "c"]) expect(text(yield* some((yield* listener.accept).read))).toBe(name)
    }))

  test("passes its options on to its clients", () =>
    Effect.gen(function*() {
      const { address, listener } = yield* listening()
      yield* listener.setOptions({ keepAlive: true })
      yield* Client.connect(address)
      expect(yield* (yield* listener.accept).getOption("keepAlive")).toBe(true)
    }))

  test("leaves the file that has taken the place of its own, and nothing else", () =>
    Effect.gen(function*() {
      for (const mode of [undefined, 0o600]) {
        const path = yield* socketPath
        const listener = yield* unbound("unix")
        yield* Effect.andThen(listener.bind(`unix:${path}`, { mode }), listener.listen())
        rmSync(path)
        writeFileSync(path, "a successor's")
        yield* listener.close
        expect([readFileSync(path, "utf8"), readdirSync(dirname(path))]).toEqual(["a successor's", ["a.sock"]])
      }
    }))

  test("leaves its file when it is only released", () =>
    Effect.gen(function*() {
      const { address, listener } = yield* listening("unix")
      yield* listener.release
      expect(statSync(address.toString().slice("unix:".length)).isSocket()).toBe(true)
    }))

  test("sets a mode in a directory of up to 97 bytes, and refuses a longer one", () =>
    Effect.gen(function*() {
      const base = dirname(yield* socketPath)
      for (const [length, outcome] of [[97, "succeeded"], [98, "InvalidArgument"]] as const) {
        const directory = join(base, "d".repeat(length - base.length - 1))
        mkdirSync(directory)
        const listener = yield* unbound("unix")
        yield* listener.bind(`unix:${directory}/a`, { mode: 0o600 })
        expect(yield* outcomeOf(listener.listen())).toBe(outcome)
        expect(readdirSync(directory)).toEqual(outcome === "succeeded" ? ["a"] : [])
      }
    }))

  test("fails with Closed, and keeps no port, if it is closed while it starts to listen", () =>
    Effect.gen(function*() {
      const { address, listener: first } = yield* listening()
      // An open connection keeps the system from giving the port to somebody else.
      yield* Effect.all([Client.connect(address), first.accept, first.close])
      const listener = yield* unbound()
      yield* listener.bind(address)
      const starting = yield* Effect.forkChild(outcomeOf(listener.listen()))
      yield* Effect.yieldNow
      yield* listener.close
      expect(yield* Fiber.join(starting)).toBe("Closed")
      yield* turn
      expect(yield* outcomeOf(Listener.listen(address))).toBe("succeeded")
    }))
})

describe("A portable connection", () => {
  test("finds a reset that follows unread bytes, also after its own output has ended", () =>
    Effect.gen(function*() {
      const [client, server] = yield* connectedPair()
      yield* client.endWrite
      yield* Effect.andThen(server.write("last"), server.socket.abort)
      expect(text(yield* some(client.read))).toBe("last")
      expect(yield* outcomeOf(client.read)).toBe("ConnectionReset")
    }))

  test("finds it with an empty write where Node shows no descriptor", () =>
    Effect.gen(function*() {
      const { address, listener } = yield* listening()
      for (const [ending, expected] of [["abort", "ECONNRESET"], ["close", undefined]] as const) {
        const socket = connect({ port: address.port ?? 0, host: "127.0.0.1", allowHalfOpen: true }).pause()
        yield* next(socket.on("error", () => {}), "connect")
        expect(socket.remotePort).toBe(address.port)
        const peer = yield* listener.accept
        yield* Effect.andThen(peer.send("last"), peer[ending])
        const opaque = new Proxy(socket, {
          get: (target, key) =>
            key === "_handle"
              ? undefined
              : key === "write"
              ? target.write.bind(target)
              : Reflect.get(target, key) as unknown
        })
        // The libuv of recent Node 24 no longer hides the reset.
        const found = yield* Effect.callback<string | undefined>((resume) => {
          socket.once("error", ({ code }: NodeJS.ErrnoException) => resume(Effect.succeed(code)))
          socket.once("end", () => resume(Effect.succeed(hiddenReset(opaque, () => {})))).resume()
        })
        expect(found).toBe(expected)
        socket.destroy()
      }
    }))

  test("keeps the process alive only while it is waited on", () =>
    Effect.gen(function*() {
      const held = () => process.getActiveResourcesInfo().filter((name) => /^TCP(Socket|Server)Wrap$/.test(name)).length
      // Sockets that earlier tests closed are still listed for a turn.
      yield* repeatN(turn, 2)
      const before = held()
      const { address, listener } = yield* listening()
      const client = yield* Client.connect(address)
      const server = yield* listener.accept
      expect(held()).toBe(before)
      const reading = yield* started(client.read)
      yield* started(listener.accept)
      expect(held()).toBe(before + 2)
      yield* Effect.andThen(server.send("x"), Fiber.join(reading))
      expect(held()).toBe(before + 1)
    }))

  test("can be aborted while its shutdown is under way", () =>
    Effect.gen(function*() {
      const [client, server] = yield* connectedPair()
      yield* client.socket.shutdown("write")
      yield* client.socket.abort
      const writing = Effect.forever(Effect.andThen(server.write("x"), turn))
      expect(yield* outcomeOf(writing)).toMatch(/^(BrokenPipe|ConnectionReset)$/)
    }))

  it.live("waits for room in the full backlog of a Unix listener", () =>
    Effect.scoped(Effect.gen(function*() {
      const address = `unix:${yield* socketPath}`
      const listener = yield* Effect.provide(
        Listener.listen(address, { backlog: 0 }),
        yield* Layer.build(NodeNetwork.layerNative)
      )
      yield* Effect.provide(
        Effect.scoped(Effect.gen(function*() {
          yield* Client.connect(address)
          const second = yield* Effect.forkChild(Client.connect(address))
          yield* repeatN(turn, 5)
          expect(Fibers.poll(second)).toBeUndefined()
          expect(yield* outcomeOf(Listener.listen(address, { reclaim: true }))).toBe("AddressInUse")
          yield* listener.accept
          expect((yield* Fiber.join(second)).remoteAddress.toString()).toBe(address)
        })),
        NodeNetwork.layerPortable
      )
    })))

  it("reads the addresses that Node reports", () => {
    const read = (host: string) => fromNode(host, 1)?.toString()
    expect(["0.0.0.0", "255.10.0.9", "::ffff:127.0.0.1", "::1", "fe80::1%lo"].map(read))
      .toEqual(["0.0.0.0:1", "255.10.0.9:1", "127.0.0.1:1", "[::1]:1", "[fe80::1%lo]:1"])
  })
})

describe("A portable UDP socket", () => {
  test("queues up to receiveBufferSize, counts what it drops, and recovers", () =>
    Effect.gen(function*() {
      const receiver = yield* Datagram.bind("127.0.0.1:0", { socketOptions: { receiveBufferSize: 10 * (256 + 744) } })
      const sender = yield* Datagram.connect(receiver.localAddress)
      for (let index = 0; index < 12; index++) {
        yield* Effect.andThen(sender.send(new Uint8Array(744).fill(index)), turn)
      }
      yield* Effect.repeat(Effect.andThen(turn, receiver.socket.dropped), {
        until: (count) => count >= 2,
        times: 1000
      })
      const kept = yield* receiver.receiveMessages({ max: 64 })
      expect(kept.map(({ payload }) => payload[0])).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9])
      yield* sender.send("again")
      expect([text((yield* receiver.receive).payload), yield* receiver.socket.dropped]).toEqual(["again", 2])
    }))

  test("pins a failure of the system on the message that caused it", () =>
    Effect.gen(function*() {
      const endpoint = yield* Datagram.bind("127.0.0.1:0")
      const address = endpoint.localAddress
      expect(yield* outcomeOf(endpoint.send(new Uint8Array(65508), address))).toBe("MessageTooLarge")
      yield* turn
      yield* endpoint.send(new Uint8Array(65507), address)
      expect((yield* endpoint.receive).payload.length).toBe(65507)
    }))

  test("sends more than it leaves unconfirmed in one batch", () =>
    Effect.gen(function*() {
      const receiver = yield* Datagram.bind("127.0.0.1:0")
      const sender = yield* Datagram.connect(receiver.localAddress)
      const { sent } = yield* sender.sendMessages(Array.from({ length: 2500 }, () => ({ payload: "x" })))
      expect(sent).toBe(2500)
    }))
})
