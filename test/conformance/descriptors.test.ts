import { Effect, Fiber, Metric, Schedule, type Scope } from "#effect"
import { expect } from "@effect/vitest"
import { type Network, Socket, SocketMetrics } from "effect-sockets"
import { closeSync, fstatSync, openSync, readdirSync, readFileSync, readlinkSync } from "node:fs"
import { merge } from "../support/effects.js"
import { connectedPair, flood, listening, readText, started, transports, unbound } from "./connected.js"
import { can, onEachDriver } from "./harness.js"

/** The descriptor of each socket in this process, by inode. */
const realSockets = () => {
  const sockets = new Map<number, string>()
  for (const fd of readdirSync("/dev/fd")) {
    try {
      // By its path, since Deno's `fstat` refuses a descriptor that `fs` did not open.
      const inode = /^socket:\[(\d+)\]$/.exec(readlinkSync(`/proc/self/fd/${fd}`))?.[1]
      if (inode !== undefined) sockets.set(Number(inode), fd)
    } catch {
      // The listing includes the descriptor that it was read through.
    }
  }
  return sockets
}

const newSince = (before: ReadonlyMap<number, string>) =>
  [...realSockets()].filter(([inode]) => !before.has(inode)).map(([, fd]) => fd)

const openConnections = Effect.map(Metric.value(SocketMetrics.openConnections), ({ value }) => value)

/** Nothing announces the end of a linger, so this looks again and again: for 10 s, a third of the default. */
const dwindled = (before: ReadonlyMap<number, string>, count: number) =>
  Effect.sync(() => newSince(before)).pipe(
    Effect.filterOrFail((fds) => fds.length <= count, (fds) => fds),
    Effect.retry({ schedule: Schedule.spaced(5), times: 2000 }),
    merge
  )

/** Runs `body` in a scope of its own, while the Layer stays. */
const leavesNothing = (body: Effect.Effect<unknown, unknown, Network.Network | Scope.Scope>) =>
  Effect.gen(function*() {
    const [sockets, connections] = [realSockets(), yield* openConnections]
    yield* Effect.scoped(body)
    expect([yield* dwindled(sockets, 0), yield* openConnections]).toEqual([[], connections])
  })

for (const transport of transports) {
  const pair = connectedPair(transport)

  onEachDriver(`No ${transport} socket is left`, (test) => {
    test("after a conversation in which both ends linger", () =>
      leavesNothing(Effect.flatMap(pair, ([client, server]) => Effect.all([client.write("a"), server.write("b")]))))

    test("after a bind and a connect that fail", () =>
      leavesNothing(
        Effect.gen(function*() {
          const { address, listener } = yield* listening(transport)
          const second = yield* unbound(transport)
          yield* Effect.flip(Effect.andThen(second.bind(address), second.listen()))
          yield* listener.close
          yield* Effect.flip((yield* unbound(transport)).connect(address))
        })
      ))

    test("after connects that are given up at once, and clients that are never accepted", () =>
      leavesNothing(
        Effect.gen(function*() {
          const { address, listener } = yield* listening(transport)
          yield* Effect.flatMap(started(listener.accept), Fiber.interrupt)
          for (let round = 0; round < 5; round++) {
            yield* Effect.scoped(Effect.flatMap(unbound(transport), (socket) => socket.startConnect(address)))
            yield* Effect.flatMap(started((yield* unbound(transport)).connect(address)), Fiber.interrupt)
          }
          yield* (yield* unbound(transport)).connect(address)
        })
      ))

    test("after an abort under a blocked write", () =>
      leavesNothing(
        Effect.gen(function*() {
          const [client, server] = yield* pair
          const writing = yield* Effect.forkChild(Effect.flip(client.write(flood())))
          yield* Effect.all([server.readable, server.socket.abort, Fiber.join(writing)])
        })
      ))

    test("after both ends close with their buffers full", () =>
      leavesNothing(
        Effect.gen(function*() {
          const ends = yield* pair
          for (const end of ends) yield* Effect.forkChild(Effect.ignore(end.write(flood())))
          for (const end of ends) yield* end.readable
        })
      ))
  })
}

onEachDriver("Descriptors", (test, driver) => {
  test("one that is no socket is refused by its number, and stays the caller's", () =>
    Effect.gen(function*() {
      const fd = yield* Effect.acquireRelease(
        Effect.sync(() => openSync(new URL(import.meta.url), "r")),
        (fd) => Effect.sync(() => closeSync(fd))
      )
      const error = yield* Effect.flip(Socket.fromFd(fd))
      expect(error._tag).toBe((yield* can("fromFd")) ? "InvalidArgument" : "Unsupported")
      expect(error.message).toContain(`descriptor ${fd}`)
      expect(fstatSync(fd).isFile()).toBe(true)
    }))

  if (driver === "simulated") return

  test("are close-on-exec, whether listening, dialled or accepted", () =>
    Effect.gen(function*() {
      const before = realSockets()
      yield* Effect.all([listening(), connectedPair(), connectedPair("unix")])
      const closesOnExec = (fd: string) => {
        const flags = /flags:\s*(\d+)/.exec(readFileSync(`/proc/self/fdinfo/${fd}`, "utf8"))?.[1] ?? "0"
        return (parseInt(flags, 8) & 0o2000000) !== 0
      }
      expect(newSince(before).map(closesOnExec)).toEqual([true, true, true, true, true])
    }))

  test("a linger ends at its deadline although the peer stays, and the output survives", () =>
    Effect.gen(function*() {
      const before = realSockets()
      const [client, server] = yield* connectedPair()
      yield* Effect.all([server.socket.setOptions({ linger: "1 millis" }), server.write("goodbye"), server.close])
      expect(newSince(before)).toHaveLength(2)
      expect(yield* dwindled(before, 1)).toHaveLength(1)
      expect(yield* readText(client)).toBe("goodbye")
    }))
})
