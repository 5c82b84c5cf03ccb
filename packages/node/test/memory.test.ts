import { Effect, Fiber, Option } from "#effect"
import { expect, layer } from "@effect/vitest"
import { Connection, Socket, type SocketError } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { execFileSync } from "node:child_process"
import { readdirSync, readlinkSync } from "node:fs"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import {
  connectedPair,
  outcomeOf,
  patterned,
  readToEnd,
  some,
  started,
  text
} from "../../../test/conformance/connected.js"
import { repeatN } from "../../../test/support/effects.js"

setFlagsFromString("--expose-gc")
const collectGarbage = Effect.sync(runInNewContext("gc") as () => void)

const detach = (bytes: Uint8Array) => structuredClone(bytes.buffer, { transfer: [bytes.buffer as ArrayBuffer] })
const same = (a: Uint8Array, b: Uint8Array) => Buffer.compare(a, b) === 0

/** What this process's descriptors lead to. */
const descriptors = () =>
  readdirSync("/proc/self/fd").flatMap((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`)
    } catch {
      return []
    }
  }).filter((target) => /socket|eventpoll/.test(target))

layer(NodeNetwork.layerNative, { excludeTestServices: true })("the native driver's memory", (it) => {
  const sizes = [1, 64, 65, 16_384, 16_385, 300_000]

  it.scoped("a subarray, plain or shared, is read and written within its bounds", () =>
    Effect.gen(function*() {
      const [a, b] = yield* connectedPair()
      for (const Memory of [ArrayBuffer, SharedArrayBuffer]) {
        for (const size of sizes) {
          const [from, into] = [new Uint8Array(new Memory(size + 20)), new Uint8Array(new Memory(size + 20))]
          from.fill(0xee).set(patterned(size), 7)
          const part = from.subarray(7, 7 + size)
          const writing = yield* Effect.forkChild(
            Effect.andThen(a.write(part), a.writeAll([part, new Uint8Array(0), part]))
          )
          for (let round = 0; round < 3; round++) {
            into.fill(0xee)
            for (let got = 0; got < size;) got += yield* b.readInto(into.subarray(7 + got, 7 + size))
            expect(same(into, from)).toBe(true)
          }
          yield* Fiber.join(writing)
        }
      }
    }))

  it.scoped("a buffer from read is whole, with nothing else behind it", () =>
    Effect.gen(function*() {
      const [a, b] = yield* connectedPair()
      yield* Effect.forkChild(
        Effect.forEach([...sizes, 3_000_000, ...sizes], (size) => a.write(patterned(size))).pipe(
          Effect.andThen(a.endWrite)
        )
      )
      for (let next = yield* b.read; Option.isSome(next); next = yield* b.read) {
        expect(next.value.buffer.byteLength).toBe(next.value.length)
      }
    }))

  it.scoped("a detached buffer counts as empty", () =>
    Effect.gen(function*() {
      const [a, b] = yield* connectedPair()
      const gone = new Uint8Array(100_000)
      detach(gone)
      yield* a.write(gone)
      yield* a.writeAll([gone, "kept", gone])
      expect(yield* a.socket.send([gone])).toBe(0)
      expect(yield* b.readInto(gone)).toBe(0)
      expect(text(yield* some(b.read))).toBe("kept")
    }))

  it.scoped("a buffer that is detached while a read waits receives nothing, and no byte is lost", () =>
    Effect.gen(function*() {
      const [a, b] = yield* connectedPair()
      const buffer = new Uint8Array(4096)
      const reading = yield* started(b.readInto(buffer))
      const moved = detach(buffer)
      yield* a.write("kept")
      expect(yield* Fiber.join(reading)).toBe(0)
      expect(new Uint8Array(moved).every((byte) => byte === 0)).toBe(true)
      expect(text(yield* some(b.read))).toBe("kept")
    }))

  it.scoped("a buffer that is detached while a write waits fails that write and later ones", () =>
    Effect.gen(function*() {
      const [a, b] = yield* connectedPair()
      const size = 32 * 1024 * 1024
      const bytes = new Uint8Array(size).fill(1)
      const writing = yield* started(outcomeOf(a.write(bytes)))
      new Uint8Array(detach(bytes)).fill(2)
      const reading = yield* Effect.forkChild(readToEnd(b))
      expect([yield* Fiber.join(writing), yield* outcomeOf(a.write("more"))]).toEqual([
        "SystemFailure",
        "WriteInterrupted"
      ])
      yield* a.close
      const received = yield* Fiber.join(reading)
      expect([received.length < size, received.includes(2)]).toEqual([true, false])
    }))

  it.scoped("waits survive garbage collection", () =>
    Effect.gen(function*() {
      const [a, b] = yield* connectedPair()
      const size = 16 * 1024 * 1024
      const reading = yield* started(Effect.suspend(() => a.readInto(new Uint8Array(32))))
      yield* started(Effect.suspend(() => Effect.andThen(a.write(patterned(size)), a.endWrite)))
      yield* repeatN(collectGarbage, 2)
      yield* b.write("after")
      expect(yield* Fiber.join(reading)).toBe(5)
      expect(same(yield* readToEnd(b), patterned(size))).toBe(true)
    }))

  it.scoped("a closed socket does not touch the next owner of its descriptor", () =>
    Effect.gen(function*() {
      const [old, oldPeer] = yield* Socket.pair()
      const connection = yield* Connection.fromSocket(old)
      const fd = yield* old.fd
      const reading = yield* started(outcomeOf(connection.read))
      yield* oldPeer.send("for the old one")
      yield* old.close
      const [next, nextPeer] = yield* Socket.pair()
      expect(yield* next.fd).toBe(fd)
      yield* nextPeer.send("for the new one")
      const late: Array<Effect.Effect<unknown, SocketError.SocketError>> = [
        connection.read,
        connection.write("x"),
        connection.endWrite,
        old.shutdown("both"),
        old.setOptions({ sendBufferSize: 1 }),
        old.available
      ]
      expect(yield* Effect.forEach(late, (effect) => outcomeOf(effect))).toEqual(
        late.map(() => "Closed")
      )
      yield* Effect.all([old.close, old.abort, old.release])
      expect(yield* Fiber.join(reading)).toBe("Closed")
      expect(text(yield* some((yield* Connection.fromSocket(next)).read))).toBe("for the new one")
      expect(yield* outcomeOf(nextPeer.tryReceive(new Uint8Array(1)))).toBe("WouldBlock")
    }))

  it.scoped("a descriptor that has an owner cannot be adopted again", () =>
    Effect.gen(function*() {
      const [a] = yield* Socket.pair()
      expect(yield* outcomeOf(Socket.fromFd(yield* a.fd))).toBe("InvalidArgument")
    }))

  it.scoped("a child process inherits no socket and no epoll descriptor", () =>
    Effect.gen(function*() {
      const before = new Set(descriptors())
      yield* Effect.all([connectedPair(), Socket.pair(), Socket.make({ family: "ipv6", type: "datagram" })])
      const ours = descriptors().filter((target) => !before.has(target))
      const inherited = execFileSync("ls", ["-l", "/proc/self/fd"], { encoding: "utf8" })
      expect(ours).toHaveLength(5)
      expect([...ours, "eventpoll"].filter((target) => inherited.includes(target))).toEqual([])
    }))

  it.scoped("Layers work side by side, and each releases only its own", () =>
    Effect.gen(function*() {
      const [a, b] = yield* connectedPair()
      const before = descriptors()
      const waiting = yield* started(b.read)
      const echoed = yield* Effect.forEach(["one", "two", "three"], (word) =>
        Effect.gen(function*() {
          const [c, d] = yield* connectedPair()
          const reading = yield* started(some(d.read))
          yield* c.write(word)
          return text(yield* Fiber.join(reading))
        }).pipe(Effect.scoped, Effect.provide(NodeNetwork.layerNative)), { concurrency: 3 })
      const polls = (targets: Array<string>) => targets.filter((target) => target.includes("eventpoll"))
      expect(echoed).toEqual(["one", "two", "three"])
      expect([descriptors().filter((target) => !before.includes(target)), polls(descriptors())]).toEqual([
        [],
        polls(before)
      ])
      yield* a.write("still")
      expect(text(yield* some(Fiber.join(waiting)))).toBe("still")
    }))
})
