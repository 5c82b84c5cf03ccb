/** Each script runs on a `net.Socket` and on one of ours, and what a library could observe must be the same. */
import { Effect, type Scope } from "#effect"
import { expect } from "@effect/vitest"
import { type Client, type Connection, Listener } from "effect-sockets"
import { NodeDuplex, NodeNetwork } from "effect-sockets/node"
import { VirtualClock } from "effect-sockets/testing"
import { type LookupFunction, Socket } from "node:net"
import { runtime } from "../support/runtime.js"
import { deadAddress } from "../support/servers.js"
import { outcomeOf, readText } from "./connected.js"
import { onEachDriver } from "./harness.js"
import { next } from "./node-streams.js"

interface Stage {
  readonly socket: Socket
  readonly port: number
  readonly accept: Effect.Effect<Connection.Connection, unknown, Scope.Scope>
  /** Connects, and gives the other end. */
  readonly open: Effect.Effect<Connection.Connection, unknown, Scope.Scope>
  readonly note: (...what: Array<unknown>) => void
}

type Script = (stage: Stage) => Effect.Effect<unknown, unknown, Client.Requirements | Scope.Scope>

const stateOf = ({ bytesRead, bytesWritten, connecting, destroyed, pending, readyState }: Socket) =>
  `${readyState} ${JSON.stringify({ connecting, pending, destroyed, bytesRead, bytesWritten })}`

const shown = (value: unknown) => {
  if (!(value instanceof Error)) return Buffer.isBuffer(value) ? String(value) : value ?? undefined
  const { address, code, port, syscall } = value as Error & Record<string, unknown>
  return { code, syscall, address, port: typeof port }
}

const events = ["lookup", "connect", "ready", "timeout", "end", "finish", "error", "close"]

const trace = (socket: Socket, script: Script) =>
  Effect.gen(function*() {
    const listener = yield* Listener.listen("127.0.0.1:0")
    const port = listener.localAddress.port ?? 0
    const log: Array<unknown> = [stateOf(socket)]
    const note = (...what: Array<unknown>) => void log.push(what.map(shown))
    for (const event of events) {
      socket.on(event, (...args: Array<unknown>) => note(event, ...args, stateOf(socket)))
    }
    const closed = next(socket, "close")
    const open = Effect.suspend(() => Effect.andThen(next(socket.connect(port, "127.0.0.1"), "ready"), listener.accept))
    yield* script({ socket, port, note, open, accept: listener.accept })
    yield* closed
    return log
  }).pipe(Effect.scoped)

const toLoopback: LookupFunction = (_, { all }, done) =>
  process.nextTick(() => all ? done(null, [{ address: "127.0.0.1", family: 4 }]) : done(null, "127.0.0.1", 4))

const scripts: Record<string, Script> = {
  "a request, its answer and both ends": ({ note, open, socket }) =>
    Effect.gen(function*() {
      const peer = yield* open
      note(socket.remoteFamily, socket.localFamily, socket.remoteAddress, socket.address(), socket.bufferSize)
      yield* next(socket.on("data", note).end("ping"), "finish")
      yield* Effect.andThen(peer.write(yield* readText(peer)), peer.endWrite)
    }).pipe(Effect.asVoid),

  "writes that wait for the connect, and are counted": ({ accept, note, port, socket }) =>
    Effect.gen(function*() {
      socket.connect(port, "127.0.0.1").write("é", (error) => note("written", error))
      socket.write("two")
      note(stateOf(socket), socket.bufferSize, socket.remoteAddress)
      yield* (yield* accept).readExactly(5)
      socket.destroy()
    }),

  "a reset by the peer": ({ open }) => Effect.flatMap(open, (peer) => peer.socket.abort),

  "a write after the peer's end": ({ note, open, socket }) =>
    Effect.gen(function*() {
      socket.resume().on("finish", () => note(socket.write("late", (error) => note("written", error))))
      yield* (yield* open).endWrite
    }),

  "a write after its own end": ({ note, open, socket }) =>
    Effect.map(open, () => socket.end().write("late", (error) => note("written", error))),

  "a write after destroy": ({ note, open, socket }) =>
    Effect.map(open, () => socket.destroy().write("late", (error) => note("written", error))),

  "resetAndDestroy": ({ note, open, socket }) =>
    Effect.gen(function*() {
      const peer = yield* open
      yield* next(socket.resetAndDestroy(), "close")
      note(yield* outcomeOf(peer.read))
    }),

  "destroySoon": ({ open, socket }) =>
    Effect.gen(function*() {
      const peer = yield* open
      socket.write("last")
      socket.destroySoon()
      expect(yield* readText(peer)).toBe("last")
    }),

  "destroy while it connects, with a write waiting": ({ note, port, socket }) =>
    Effect.callback((resume) => {
      socket.connect(port, "127.0.0.1").write("", (error) => resume(Effect.sync(() => note("written", error))))
      socket.destroy()
    }),

  "a refused connect": ({ socket }) => Effect.map(deadAddress, ({ port = 0 }) => socket.connect(port, "127.0.0.1")),

  "a time-out, which leaves it open and starts again with traffic": ({ note, open, socket }) =>
    Effect.gen(function*() {
      const peer = yield* open
      yield* next(socket.setTimeout(20, () => note("once")).resume(), "timeout")
      const again = next(socket, "timeout")
      yield* Effect.andThen(peer.write("."), again)
      note(socket.timeout, socket.destroy().timeout)
    }),

  "a look-up of the caller's": ({ note, port, socket }) =>
    Effect.gen(function*() {
      yield* next(socket.connect({ host: "DB.test", port, lookup: toLoopback }), "ready")
      note(socket.remoteAddress, Reflect.get(socket.destroy(), "_host"))
    }),

  "a look-up that refuses": ({ port, socket }) =>
    Effect.sync(() => {
      const refusal = Object.assign(new Error("not allowed"), { code: "EDENIED" })
      socket.connect({ host: "db.test", port, lookup: (_, __, done) => process.nextTick(done, refusal) })
    }),

  "a local address": ({ accept, note, port, socket }) =>
    Effect.gen(function*() {
      yield* next(socket.connect({ host: "127.0.0.1", port, localAddress: "127.0.0.2" }), "ready")
      note(socket.localAddress, (yield* accept).remoteAddress.host)
      socket.destroy()
    })
}

/** Ports differ from run to run. */
const withoutPorts = (log: unknown): unknown => JSON.parse(JSON.stringify(log).replace(/"port":\d+/g, "\"port\":0"))

/** A trace's events, with each error as its code. */
const outline = (log: ReadonlyArray<unknown>): string =>
  log.filter((entry) => Array.isArray(entry)).flatMap(([event, detail]: Array<unknown>) =>
    events.includes(String(event)) ? [event === "error" ? (detail as { code: string }).code : event] : []
  ).join(" ")

/** What Node's socket gives. Those of Bun and Deno are no reference, so there these stand in for it. */
const outlines: Record<string, string> = {
  "a request, its answer and both ends": "connect ready finish end close",
  "writes that wait for the connect, and are counted": "connect ready close",
  "a reset by the peer": "connect ready ECONNRESET close",
  "a write after the peer's end": "connect ready end finish EPIPE close",
  "a write after its own end": "connect ready ERR_STREAM_WRITE_AFTER_END close",
  "a write after destroy": "connect ready close",
  "resetAndDestroy": "connect ready close",
  "destroySoon": "connect ready finish close",
  "destroy while it connects, with a write waiting": "close",
  "a refused connect": "ECONNREFUSED close",
  "a time-out, which leaves it open and starts again with traffic": "connect ready timeout timeout close",
  "a look-up of the caller's": "lookup connect ready close",
  "a look-up that refuses": "lookup EDENIED close",
  "a local address": "connect ready close"
}

onEachDriver("A socket from the factory is as a net.Socket", (test) => {
  for (const [name, script] of Object.entries(scripts)) {
    test(`in ${name}`, () =>
      Effect.gen(function*() {
        const actual = yield* trace((yield* NodeDuplex.socketFactory())(), script)
        expect(outline(actual)).toBe(outlines[name])
        if (runtime !== "Node") return
        const expected = yield* VirtualClock.live(
          Effect.provide(trace(new Socket(), script), NodeNetwork.layerPortable)
        )
        expect(withoutPorts(actual)).toEqual(withoutPorts(expected))
      }))
  }
})
