import { Effect, Fiber, Queue, Stream } from "#effect"
import { describe, expect } from "@effect/vitest"
import { Listener, Service } from "effect-sockets"
import { capturedLogs } from "../../../test/support/logs.js"
import { connected, dial, on, scenario, type Sim, text } from "./scenario.js"

const listening = (sim: Sim) => on(sim, "server", Listener.listen(":80"))
const visit = (sim: Sim) => Effect.scoped(Effect.flatMap(dial(sim), ({ read }) => Effect.ignore(read)))
const visits = (sim: Sim, count: number) => Effect.replicateEffect(visit(sim), count, { discard: true })

describe("a service's default log", () => {
  const logged = Effect.map(capturedLogs, ({ layer, lines }) => ({
    layer,
    take: Effect.map(Queue.clear(lines), (all) => [...all].map(({ level, text }) => `${level[0]} ${text.slice(0, 60)}`))
  }))

  scenario(
    "has ten failures in ten seconds, says how many it left out, and keeps room for defects",
    {},
    (sim) =>
      Effect.gen(function*() {
        const { layer, take } = yield* logged
        const { connections } = yield* listening(sim)
        let outcome: Effect.Effect<never, string> = Effect.fail("no")
        const serving = yield* Effect.forkChild(Effect.provide(Service.serve(connections, () => outcome), layer))
        yield* visits(sim, 100)
        expect(yield* take).toEqual(Array(10).fill(expect.stringContaining("W A connection's handler failed")))
        outcome = Effect.die("bug")
        yield* visits(sim, 12)
        expect(yield* take).toEqual(Array(10).fill(expect.stringContaining("E A connection's handler failed")))
        yield* Effect.sleep(10_001)
        expect(yield* take).toEqual([
          "W Left 90 more failures of handlers out of the log",
          "E Left 2 more defects of handlers out of the log"
        ])
        yield* visits(sim, 13)
        yield* Fiber.interrupt(serving)
        expect((yield* take).slice(10)).toEqual(["E Left 3 more defects of handlers out of the log"])
      })
  )

  scenario("bounds the warnings about dropped connections too", {}, (sim) =>
    Effect.gen(function*() {
      const { layer, take } = yield* logged
      const { connections } = yield* listening(sim)
      yield* Effect.provide(Service.make(Stream.filter(connections, () => false), () => Effect.void), layer)
      yield* Effect.replicateEffect(dial(sim), 25)
      yield* Effect.sleep("1 minute")
      expect((yield* take).slice(9)).toEqual([
        expect.stringContaining("Closed the connection"),
        expect.stringContaining("Left 15 more connections")
      ])
    }))

  scenario("does not limit onError", {}, (sim) =>
    Effect.gen(function*() {
      let seen = 0
      const onError = () => Effect.sync(() => seen++)
      yield* Service.make((yield* listening(sim)).connections, () => Effect.fail("no"), { onError })
      yield* visits(sim, 30)
      expect(seen).toBe(30)
    }))
})

scenario(
  "a service tells of each change of isActive, however late it is asked, until it drains",
  {},
  (sim) =>
    Effect.gen(function*() {
      const listener = yield* listening(sim)
      const service = yield* Service.make(listener.connections, ({ read }) => read, { workers: 1, active: false })
      const slowly = Stream.tap(service.activeChanges, () => Effect.sleep("1 hour"))
      const changes = yield* Effect.forkChild(Stream.runCollect(slowly))
      yield* Effect.sleep(1)
      yield* Effect.all([service.start, service.start, service.stop, service.start])
      const client = yield* dial(sim)
      yield* Effect.all([Effect.sleep(1), client.close, Effect.sleep(1), listener.close])
      // Stopped, started, stopped, started, full, free, draining.
      expect([...yield* Fiber.join(changes)]).toEqual([false, true, false, true, false, true, false])
      expect([...yield* Stream.runCollect(service.activeChanges)]).toEqual([false])
    })
)

scenario("accept passes over every error that belongs to one client", {}, (sim) =>
  Effect.gen(function*() {
    const listener = yield* listening(sim)
    const errnos = ["ENETDOWN", "EPROTO", "ENOPROTOOPT", "EHOSTDOWN", "ENONET", "EHOSTUNREACH", "EOPNOTSUPP"] as const
    for (const errno of [...errnos, "ENOTSUP", "ENETUNREACH", "ECONNABORTED", "EINTR"] as const) {
      yield* sim.fail("server", "accept", errno)
      yield* dial(sim)
      const next = yield* dial(sim)
      expect([errno, (yield* listener.accept).remoteAddress.port]).toEqual([errno, next.localAddress.port])
    }
  }))

describe("where a socket binds and then cannot listen", () => {
  type Add = (listener: Listener.Listener) => Effect.Effect<unknown, unknown>
  const adds: Record<string, Add> = {
    addInetPort: (listener) => listener.addInetPort(80),
    addAnyInetPort: (listener) => listener.addAnyInetPort()
  }
  const hosts = (sim: Sim, add: Add, ipv6Only: boolean, fail: { skip?: number; times?: number }) =>
    Effect.scoped(Effect.gen(function*() {
      const listener = yield* on(sim, "server", Listener.make({ socketOptions: { ipv6Only } }))
      yield* sim.fail("server", "listen", "EADDRINUSE", fail)
      yield* Effect.ignore(add(listener))
      return (yield* listener.addresses).map(({ host }) => host)
    }))
  for (const [name, add] of Object.entries(adds)) {
    scenario(`${name} listens on the other family alone`, {}, (sim) =>
      Effect.gen(function*() {
        expect(yield* hosts(sim, add, false, {})).toEqual(["0.0.0.0"])
        expect(yield* hosts(sim, add, true, {})).toEqual(["0.0.0.0"])
        expect(yield* hosts(sim, add, true, { skip: 1 })).toEqual(["::"])
        expect(yield* hosts(sim, add, true, { times: Infinity })).toEqual([])
      }))
  }
  scenario("so do :80 and localhost:80", {}, (sim) =>
    Effect.gen(function*() {
      expect(yield* hosts(sim, (listener) => listener.addAddress(":80"), false, {})).toEqual(["0.0.0.0"])
      expect(yield* hosts(sim, (listener) => listener.addAddress("localhost:80"), false, { skip: 1 })).toEqual([
        "127.0.0.1"
      ])
    }))
})

for (const errno of ["EPIPE", "ECONNRESET", "ETIMEDOUT", "ENOBUFS"] as const) {
  scenario(
    `no write follows one that ${errno} stopped part-way, although the driver would take it`,
    {},
    (sim) =>
      Effect.gen(function*() {
        const [client, server] = yield* connected(sim)
        const reading = yield* Effect.forkChild(Stream.runCollect(server.stream))
        yield* sim.fail("client", "send", errno, { skip: 1 })
        yield* Effect.flip(client.write(new Uint8Array(4 << 20)))
        yield* Effect.all([Effect.flip(client.write("!")), Effect.flip(client.socket.send("!")), client.endWrite])
        expect([...yield* Fiber.join(reading)].map(text).join("")).toMatch(/^\0+$/)
      })
  )
}
