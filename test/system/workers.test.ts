import { Effect, Exit, Fiber, Option, Queue, Schedule, Scope } from "#effect"
import * as Fibers from "#effect/fibers"
import { logsFrom } from "#effect/test/logs"
import { describe, expect, layer } from "@effect/vitest"
import { type Address, Client, Framing, Socket } from "effect-sockets"
import { NodeNetwork, NodeWorkers } from "effect-sockets/node"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { capturedLogs } from "../support/logs.js"
import { startScript, temporaryDirectory } from "../support/processes.js"

const entry = new URL("programs/worker.mjs", import.meta.url)
const slow = 180_000

/** A port that only listeners with `reusePort` can take. */
const reserved = Effect.gen(function*() {
  const socket = yield* Socket.make({ family: "ipv4" })
  yield* socket.setOptions({ reusePort: true })
  yield* socket.bind("127.0.0.1:0")
  return (yield* socket.localAddress).toString()
})

const visit = (address: Address.Input) =>
  Effect.gen(function*() {
    const connection = yield* Client.connect(address)
    const lines = Framing.lines(connection)
    const ask = Effect.andThen(lines.write("who"), Effect.map(lines.read, Option.getOrNull))
    return { connection, ask, who: yield* ask }
  })

const patiently = { schedule: Schedule.spaced(20), times: 5000 }

/** A client of a worker that is none of those given. */
const visitOther = (address: string, ...known: Array<string | null>) =>
  visit(address).pipe(
    Effect.tap(({ connection, who }) => known.includes(who) ? Effect.flip(connection.close) : Effect.void),
    Effect.retry(patiently)
  )

const untilRefused = (address: string) =>
  Effect.retry(
    Effect.filterOrFail(
      Effect.flip(Effect.scoped(Client.connect(address))),
      ({ _tag }) => _tag === "ConnectionRefused"
    ),
    patiently
  )

layer(NodeNetwork.layerNative, { excludeTestServices: true })("workers", (it) => {
  for (const kind of ["process", "thread"] as const) {
    describe(`as a ${kind} each`, () => {
      it.scoped("share a port, are replaced when they end, and drain with their scope", () =>
        Effect.gen(function*() {
          const address = yield* reserved
          const logs = yield* capturedLogs
          const scope = yield* Effect.acquireRelease(Scope.make(), (scope) => Scope.close(scope, Exit.void))
          yield* NodeWorkers.make(entry, { kind, count: 2, args: [address] }).pipe(
            Scope.provide(scope),
            Effect.provide(logs.layer)
          )
          const one = yield* visit(address)
          const other = yield* visitOther(address, one.who)
          expect([one.who, other.who].sort()).toEqual(["0", "1"])

          yield* other.connection.write("exit\n")
          expect((yield* Queue.take(logs.lines)).text).toMatch(new RegExp(`worker ${other.who} .* ended with 3`))
          const replacement = yield* visitOther(address, one.who)
          expect(replacement.who).toBe(other.who)

          const closing = yield* Effect.forkChild(Scope.close(scope, Exit.void))
          yield* untilRefused(address)
          expect([yield* one.ask, yield* replacement.ask, Fibers.poll(closing)]).toEqual([
            one.who,
            other.who,
            undefined
          ])
          yield* Effect.all([one.connection.close, replacement.connection.close, Fiber.join(closing)])
          expect(yield* Queue.size(logs.lines)).toBe(0)
        }), slow)

      it.scoped(
        "fail to start if one ends or is late before it is ready, and are killed if they do not stop",
        () =>
          Effect.gen(function*() {
            const logs = yield* capturedLogs
            const directory = yield* temporaryDirectory
            const failure = (source: string, options?: NodeWorkers.Options) => {
              writeFileSync(join(directory, "worker.mjs"), source)
              return NodeWorkers.run(join(directory, "worker.mjs"), { kind, count: 2, ...options }).pipe(
                Effect.flip,
                Effect.provide(logs.layer)
              )
            }
            const early = yield* failure("process.exit(7)")
            expect(early).toMatchObject({ _tag: "WorkerFailed", status: 7 })
            expect(early.message).toContain("ended with 7 before it was ready")
            const late = yield* failure("setInterval(() => {}, 1000)", { count: 1, startTimeout: 50, stopTimeout: 50 })
            expect(late.message).toContain("was not ready after 50ms")
            expect((yield* Queue.take(logs.lines)).text).toContain("Killing worker 0")
          }),
        slow
      )
    })
  }

  it.scoped("end for good when the restart schedule does", () =>
    Effect.gen(function*() {
      const address = yield* reserved
      const workers = yield* NodeWorkers.make(entry, { count: 1, args: [address], restart: Schedule.recurs(0) })
      yield* (yield* visit(address)).connection.write("exit\n")
      expect(yield* Effect.flip(workers.join)).toMatchObject({ _tag: "WorkerFailed", index: 0, status: 3 })
    }).pipe(Effect.provide(logsFrom("None"))), slow)

  it.scoped("are not started with a wrong option", () =>
    Effect.gen(function*() {
      const wrong = [
        { count: 0 },
        { count: 1025 },
        { kind: "fiber" as "thread" },
        { stopTimeout: -1 },
        { startTimeout: 0 }
      ]
      for (const options of wrong) {
        expect((yield* Effect.flip(NodeWorkers.make(entry, options)))._tag).toBe("InvalidArgument")
      }
      expect((yield* Effect.flip(NodeWorkers.make(new URL("data:,")))).message).toContain("a path or a file URL")
    }))

  const example = (count: number) =>
    Effect.gen(function*() {
      const parent = yield* startScript("examples/many-cores.ts", ["127.0.0.1:0", String(count)])
      const [, address = ""] = yield* parent.waitFor(/serving on (\S+)\n/)
      return { parent, address }
    })

  it.scoped("drain on SIGTERM, although one of them is signalled too", () =>
    Effect.gen(function*() {
      const { address, parent } = yield* example(2)
      const one = yield* visit(address)
      const other = yield* visitOther(address, one.who)
      parent.process.kill("SIGTERM")
      yield* untilRefused(address)
      process.kill(Number(one.who), "SIGTERM")
      expect([yield* one.ask, yield* other.ask]).toEqual([one.who, other.who])
      yield* Effect.all([one.connection.close, other.connection.close])
      expect([yield* parent.exit, parent.output()]).toEqual([0, `serving on ${address}\ndrained\n`])
    }), slow)

  it.scoped("drain and exit when their parent is killed", () =>
    Effect.gen(function*() {
      const { address, parent } = yield* example(1)
      const { ask, connection, who } = yield* visit(address)
      parent.process.kill("SIGKILL")
      yield* untilRefused(address)
      expect(yield* ask).toBe(who)
      yield* connection.close
      // This waits for the end of the output, which the worker shares.
      expect(yield* parent.exit).toBe("SIGKILL")
    }), slow)
})
