/** Scenarios that hold this library to its own promises. */
import { Effect, Fiber, Option, type Scope, Stream } from "#effect"
import { Client, Connection, Endpoint, Framing, Listener, Service, Tls } from "effect-sockets"
import { deepStrictEqual, ok } from "node:assert"
import { identityFor } from "../../../../test/support/certificates.js"
import { onBoth, onHost, persistently } from "../planted/kit.js"
import type { Sim } from "../scenario.js"

const bytes = (text: string) => new TextEncoder().encode(text)
const identity = identityFor("service.test")
const limits = { timeout: "2 seconds", ioTimeout: "2 seconds" } as const

const serving = <E, R>(
  handler: (connection: Connection.Connection) => Effect.Effect<unknown, E, R>,
  options: Service.Options<Connection.Connection, E> = {}
) => Effect.flatMap(Listener.listen(":7000"), ({ connections }) => Service.serve(connections, handler, options))

const echo = (connection: Connection.Connection) => Connection.pipe(connection, connection)

const exchange = (connection: Connection.Connection, word: string) =>
  Effect.andThen(connection.write(word), connection.readExactly(word.length)).pipe(
    Effect.map((reply) => deepStrictEqual(Uint8Array.from(reply), bytes(word)))
  )

const openOn = (sim: Sim, name: string) => Effect.map(sim.openSockets, (all) => all.filter(({ host }) => host === name))

/** No use gets another's answer, even after a time-out; the size holds; and nothing outlives the pool. */
export const pool = (sim: Sim) =>
  Effect.gen(function*() {
    yield* sim.start("server", serving(echo))
    yield* onHost(
      sim,
      "client",
      Effect.gen(function*() {
        let inUse = 0
        yield* Effect.scoped(Effect.gen(function*() {
          const connections = yield* Client.pool(
            { host: "server", port: 7000 },
            { size: 2, idleTimeout: 300, ...limits }
          )
          const use = (word: string) =>
            connections.use((connection) =>
              Effect.acquireUseRelease(
                Effect.sync(() => ok(++inUse <= 2)),
                () => exchange(connection, word),
                () => Effect.sync(() => inUse--)
              )
            ).pipe(Effect.timeout("1 second"), persistently)
          const user = (name: string) =>
            Effect.forEach([0, 10, 400], (rest) => Effect.delay(use(`${name}${rest % 9}`), rest))
          yield* Effect.forEach(["a", "b", "c"], user, { concurrency: 3 })
        }))
        deepStrictEqual(yield* openOn(sim, "client"), [])
      })
    )
  })

/** However a race of addresses and handshakes ends, or is interrupted, only the winner's socket is left. */
export const dial = (sim: Sim) =>
  Effect.gen(function*() {
    for (const host of ["one", "two"]) yield* sim.start(host, serving(Tls.handler(echo, { identity })))
    yield* sim.dns.set("service.test", { addresses: ["fd00::1", "10.0.0.1", "fd00::2", "10.0.0.2"], delay: 5 })
    yield* onHost(
      sim,
      "client",
      Effect.forEach([20, 300, 5000], (patience) =>
        Effect.gen(function*() {
          const attempt = Effect.gen(function*() {
            const connection = yield* Client.connectToHost("service.test", 7000, {
              tls: {},
              attemptTimeout: 700,
              ...limits
            })
            ok((yield* openOn(sim, "client")).length <= 1)
            yield* exchange(connection, "hello")
          }).pipe(Effect.scoped, Effect.timeout(patience))
          yield* patience === 5000 ? persistently(attempt) : Effect.ignore(attempt)
          deepStrictEqual(yield* openOn(sim, "client"), [])
        }))
    )
  })

/** Whoever sees a clean end through a relay has seen all that was sent. */
export const relay = (sim: Sim) =>
  Effect.gen(function*() {
    const size = 150_000
    const total = (connection: Connection.Connection) =>
      Effect.map(
        Stream.runCollect(connection.stream),
        (chunks) => [...chunks].reduce((sum, { length }) => sum + length, 0)
      )
    const send = (connection: Connection.Connection) =>
      Effect.andThen(connection.write(new Uint8Array(size)), connection.endWrite)
    // A dial that loses its race sends nothing.
    const mirror = (connection: Connection.Connection) =>
      Effect.flatMap(
        total(connection),
        (got) => Effect.andThen(Effect.sync(() => ok(got === size || got === 0, `${got} bytes`)), send(connection))
      )
    yield* sim.start("server", serving(mirror, { resetOnFailure: true }))
    yield* sim.start(
      "relay",
      serving(
        (client) =>
          Effect.flatMap(Client.connectToHost("server", 7000, limits), (server) => Connection.relay(client, server)),
        { resetOnFailure: true }
      )
    )
    const trip = Effect.flatMap(
      Client.connectToHost("relay", 7000, limits),
      (connection) => Effect.onError(Effect.andThen(send(connection), total(connection)), () => connection.socket.abort)
    )
    deepStrictEqual(yield* onHost(sim, "client", persistently(Effect.scoped(trip))), size)
  })

/** A drain finishes each request that it has begun, an acknowledged one is never lost, and no socket is left. */
export const drain = (sim: Sim) =>
  Effect.gen(function*() {
    const begun: Array<string> = []
    const stored: Array<string> = []
    const handler = (connection: Connection.Connection) =>
      Effect.gen(function*() {
        const lines = Framing.lines(connection)
        for (;;) {
          const line = yield* Effect.raceFirst(lines.read, Effect.as(Service.draining, Option.none<string>()))
          if (Option.isNone(line)) return
          begun.push(line.value)
          yield* Effect.sleep(50)
          stored.push(line.value)
          yield* lines.write("ok")
        }
      })
    const start = Effect.forkScoped(onHost(sim, "server", serving(handler, { drainTimeout: "10 minutes", workers: 2 })))
    const first = yield* start
    const redeploy = yield* Effect.forkScoped(Effect.gen(function*() {
      yield* Effect.delay(Fiber.interrupt(first), 130)
      deepStrictEqual([[...stored].sort(), yield* openOn(sim, "server")], [[...begun].sort(), []])
      yield* start
    }))
    const put = (entry: string) =>
      Effect.flatMap(
        Client.connectToHost("server", 7000, limits),
        (connection) =>
          Effect.onError(
            Effect.andThen(connection.write(`${entry}\n`), connection.readExactly(3)),
            () => connection.socket.abort
          )
      )
        .pipe(Effect.scoped, persistently, Effect.map(() => ok(stored.includes(entry))))
    yield* onBoth(sim, (name) => Effect.forEach([1, 2, 3], (n) => Effect.delay(put(`${name}${n}`), 10)))
    yield* Fiber.join(redeploy)
  })

/** A look-up or a dial ends at whichever step it is interrupted, and leaves no socket. */
export const interruption = (sim: Sim) =>
  Effect.gen(function*() {
    const host = "192.0.2.7"
    yield* sim.addHost("server", { addresses: [host] })
    yield* sim.start("server", serving(echo))
    const works: Array<Effect.Effect<unknown, unknown, Client.Requirements | Scope.Scope>> = [
      Endpoint.resolve({ host: "server", port: 7000 }),
      Client.connect({ host: "server", port: 7000 }, limits),
      Client.connect({ host, port: 7000 }, limits)
    ]
    const cutShort = (work: (typeof works)[number], turns: number) =>
      Effect.gen(function*() {
        const fiber = yield* Effect.forkChild(Effect.scoped(work))
        for (let left = turns; left > 0; left--) yield* Effect.yieldNow
        yield* Fiber.interrupt(fiber)
      })
    yield* onHost(
      sim,
      "client",
      Effect.gen(function*() {
        for (const work of works) for (let turns = 0; turns < 24; turns++) yield* cutShort(work, turns)
      })
    )
    deepStrictEqual(yield* openOn(sim, "client"), [])
  })
