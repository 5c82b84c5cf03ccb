/** `Client.pool`. A connection is known by its number at the server, since the system may use a port again. */
import { Deferred, Effect, Exit, Fiber, Option, Queue, Scope } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Client, type Connection, Framing, ProxyResolver, Tls } from "effect-sockets"
import { ca, localhost } from "../support/certificates.js"
import { some } from "../support/effects.js"
import { deadAddress, serve } from "../support/servers.js"
import { clientSockets, simulate } from "./dial-world.js"
import { onEachDriver } from "./harness.js"

const ask = (question: string) => (connection: Connection.Connection) => {
  const lines = Framing.lines(connection)
  return Effect.andThen(lines.write(question), some(lines.read))
}

/** It answers each line with the connection's number: `twice` twice, and `never` not at all. */
const numbering = (secure = false) =>
  Effect.gen(function*() {
    const accepted: Array<Connection.Connection> = []
    const ended = yield* Queue.unbounded<number>()
    const address = yield* serve((plain) =>
      Effect.gen(function*() {
        const connection = secure ? yield* Tls.server(plain, { identity: localhost }) : plain
        const number = accepted.push(connection)
        yield* Effect.addFinalizer(() => Queue.offer(ended, number))
        for (;;) {
          const line = yield* some(Framing.lines(connection).read)
          if (line !== "never") yield* connection.write(`${number}\n`.repeat(line === "twice" ? 2 : 1))
        }
      })
    )
    return { accepted, address, ended, tls: secure && { ca, serverName: "localhost" } }
  })

onEachDriver("a pool", (test, driver) => {
  test("dials when it must, and never more than its size", () =>
    Effect.gen(function*() {
      const { accepted, address } = yield* numbering()
      const { use } = yield* Client.pool(address, { size: 3 })
      expect(accepted).toHaveLength(0)
      expect([yield* use(ask("a")), yield* use(ask("b"))]).toEqual(["1", "1"])
      const answers = yield* Effect.all(Array.from({ length: 40 }, () => use(ask("c"))), { concurrency: "unbounded" })
      expect(answers).toHaveLength(40)
      expect(accepted).toHaveLength(3)
    }))

  test("closes a connection that failed, or was left in the middle of something", () =>
    Effect.gen(function*() {
      const { address, ended } = yield* numbering()
      const { use } = yield* Client.pool(address, { size: 1 })
      const spoilers: Array<(connection: Client.Connected) => Effect.Effect<unknown, unknown>> = [
        () => Effect.fail("no"),
        () => Effect.die("no"),
        () => Effect.interrupt,
        () => {
          throw new Error("no")
        },
        ask("twice"),
        (connection) => Effect.andThen(connection.write("a\n"), connection.readable),
        (connection) => Effect.timeoutOption(ask("never")(connection), 20),
        (connection) => Effect.ignore(Effect.andThen(connection.socket.setTimeout(20), ask("never")(connection))),
        (connection) => connection.endWrite,
        (connection) => connection.close
      ]
      for (const [index, spoil] of spoilers.entries()) {
        expect(yield* use(ask("a"))).toBe(String(index + 1))
        yield* Fiber.await(yield* Effect.forkChild(use(spoil)))
        expect(yield* Queue.take(ended)).toBe(index + 1)
      }
    }))

  for (const secure of [false, true]) {
    const kind = secure ? "under TLS" : "plain"

    test(`drops an idle connection whose peer ends or speaks, ${kind}`, () =>
      Effect.gen(function*() {
        const { accepted, address, ended, tls } = yield* numbering(secure)
        const { use } = yield* Client.pool(address, { size: 1, tls })
        expect([yield* use(ask("a")), yield* use(ask("a"))]).toEqual(["1", "1"])
        yield* accepted[0]!.endWrite
        expect(yield* Queue.take(ended)).toBe(1)
        expect(yield* use(ask("a"))).toBe("2")
        yield* accepted[1]!.write("goodbye\n")
        expect(yield* Queue.take(ended)).toBe(2)
        expect(yield* use(ask("a"))).toBe("3")
      }))

    test(`keeps a connection that was only written to, or not used at all, ${kind}`, () =>
      Effect.gen(function*() {
        const { address, tls } = yield* numbering(secure)
        const { use } = yield* Client.pool(address, { size: 1, tls })
        yield* use(() => Effect.void)
        yield* use((connection) => connection.write("never\n"))
        expect(yield* use(ask("a"))).toBe("1")
      }))

    test(`sees a close that the event loop has not reported yet, ${kind}`, () =>
      Effect.gen(function*() {
        const { accepted, address, tls } = yield* numbering(secure)
        const { use } = yield* Client.pool(address, { size: 1, tls })
        expect(yield* use(ask("a"))).toBe("1")
        yield* Effect.andThen(accepted[0]!.socket.setOptions({ linger: 0 }), accepted[0]!.close)
        // The simulator delivers as time passes, and Linux's loopback within the call.
        if (driver === "simulated") yield* Effect.sleep(1)
        expect(yield* use(ask("a"))).toBe("2")
      }))

    test(`does not pass a waiter a connection whose peer has closed, ${kind}`, () =>
      Effect.gen(function*() {
        const { accepted, address, tls } = yield* numbering(secure)
        const { use } = yield* Client.pool(address, { size: 1, tls })
        const last = use((connection) =>
          ask("a")(connection).pipe(Effect.tap(() => accepted[0]!.close), Effect.tap(() => connection.readable))
        )
        expect(yield* Effect.all([last, use(ask("a"))], { concurrency: 2 })).toEqual(["1", "2"])
      }))
  }

  test("gives each caller the failure of its own dial, and frees its place", () =>
    Effect.gen(function*() {
      const { use } = yield* Client.pool(yield* deadAddress, { size: 1 })
      const errors = yield* Effect.all([1, 2, 3].map(() => Effect.flip(use(ask("a")))), { concurrency: 3 })
      expect(errors).toMatchObject(Array(3).fill({ _tag: "ConnectionRefused" }))
    }))
})

describe("a pool, in virtual time", () => {
  it.live("serves waiters in order, and passes over those that were interrupted", () =>
    simulate(() =>
      Effect.gen(function*() {
        const { use } = yield* Client.pool((yield* numbering()).address, { size: 1 })
        const served: Array<string> = []
        const caller = (name: string) =>
          use(() => Effect.andThen(Effect.sync(() => served.push(name)), Effect.sleep(100)))
        const start = (effect: Effect.Effect<unknown, unknown>) =>
          Effect.tap(Effect.forkChild(effect), () => Effect.sleep(1))
        // The first asks again at once, and must go to the back.
        const first = yield* start(Effect.andThen(caller("a"), caller("again")))
        const others = yield* Effect.forEach(["b", "c", "d"], (name) => start(caller(name)))
        yield* Fiber.interrupt(others[1]!)
        yield* Fiber.join(first)
        expect(served).toEqual(["a", "b", "d", "again"])
      })
    ))

  it.live("loses no place and no socket, whenever a caller is interrupted", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        const { address } = yield* numbering()
        const before = (yield* clientSockets(sim)).length
        const { use } = yield* Client.pool(address, { size: 2, onEvent: () => Effect.sleep(1), idleTimeout: 500 })
        const work = use((connection) => Effect.andThen(Effect.sleep(2), ask("a")(connection)))
        for (let limit = 0; limit < 20; limit++) {
          yield* Effect.all([0, 1, 2, 3].map((n) => Effect.timeoutOption(work, limit + n % 2)), { concurrency: 4 })
        }
        yield* use(() => use(ask("both places are free")))
        yield* Effect.sleep("1 minute")
        expect(yield* clientSockets(sim)).toHaveLength(before)
      })
    ))

  it.live("closes the connections that idleTimeout has not needed", () =>
    simulate(() =>
      Effect.gen(function*() {
        const { address, ended } = yield* numbering()
        const { use } = yield* Client.pool(address, { idleTimeout: "1 second" })
        yield* use((outer) => Effect.andThen(ask("a")(outer), use(ask("a"))))
        for (let round = 0; round < 4; round++) expect(yield* Effect.delay(use(ask("a")), 400)).toBe("1")
        expect(yield* Queue.take(ended)).toBe(2)
        yield* Effect.sleep(999)
        expect(yield* Queue.size(ended)).toBe(0)
        yield* Effect.sleep(2)
        expect(yield* Queue.size(ended)).toBe(1)
        const once = yield* Client.pool(address, { idleTimeout: 0 })
        expect([yield* once.use(ask("a")), yield* once.use(ask("a"))]).toEqual(["3", "4"])
      })
    ))

  it.live("fails its holders, its waiters and later callers with Closed when its scope ends", () =>
    simulate(() =>
      Effect.gen(function*() {
        const scope = yield* Scope.make()
        const { use } = yield* Scope.provide(Client.pool((yield* numbering()).address, { size: 1 }), scope)
        const callers = yield* Effect.forEach([1, 2], () => Effect.forkChild(Effect.flip(use(ask("never")))))
        yield* Effect.delay(Scope.close(scope, Exit.void), 100)
        const errors = [...yield* Effect.forEach(callers, Fiber.join), yield* Effect.flip(use(ask("a")))]
        expect(errors).toMatchObject(Array(3).fill({ _tag: "Closed" }))
      })
    ))

  it.live("dials with its own services, and keeps what onEvent acquires for as long as the connection", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        const released = yield* Deferred.make<void>()
        const onEvent = () => Effect.addFinalizer(() => Deferred.succeed(released, undefined))
        const { use } = yield* Client.pool((yield* numbering()).address, { onEvent })
        const elsewhere = Effect.provide(Effect.scoped(use(ask("a"))), sim.host("other"))
        expect(yield* Effect.provide(elsewhere, ProxyResolver.layer({ defaultProxy: "gate:1" }))).toBe("1")
        expect(yield* Deferred.poll(released)).toEqual(Option.none())
        yield* use((connection) => connection.close)
        expect(yield* Deferred.isDone(released)).toBe(true)
      })
    ))

  it.live.each<[string, Client.PoolOptions, string]>([
    ["a:1", { size: 0 }, "size"],
    ["a:1", { size: 1.5 }, "size"],
    ["a:1", { idleTimeout: -1 }, "idleTimeout"],
    ["a:1", { attemptDelay: 1 }, "attemptDelay"],
    ["a", {}, "has no port"]
  ])(
    "refuses %j at once",
    ([target, options, word]) =>
      simulate(() =>
        Effect.map(Effect.flip(Client.pool(target, options)), ({ message }) => expect(message).toContain(word))
      )
  )
})
