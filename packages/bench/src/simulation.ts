/** How fast virtual time runs: clients on their own hosts, each making one request a second to one server. */
import { Client, Connection, Listener, Service } from "effect-sockets"
import { Seeds, SimNetwork, VirtualClock } from "effect-sockets/testing"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type { Figure } from "./figure.js"

const request = new Uint8Array(64).fill(7)

const server = Effect.flatMap(
  Listener.listen(":7000"),
  ({ connections }) => Service.serve(connections, (client) => Connection.pipe(client, client))
)

const client = (seconds: number) =>
  Effect.gen(function*() {
    const connection = yield* Client.connectToHost("server", 7000)
    for (let second = 1; second <= seconds; second++) {
      yield* connection.write(request)
      const reply = yield* connection.readExactly(request.length)
      if (reply[63] !== 7) return yield* Effect.dieMessage("the reply is not the request")
      yield* Effect.sleep(second * 1000 - (yield* Clock.currentTimeMillis))
    }
  })

/** The real milliseconds that a run takes. */
const timed = async (clients: number, seconds: number): Promise<number> => {
  const started = performance.now()
  const elapsed = await Effect.runPromise(VirtualClock.run(Effect.scoped(Effect.gen(function*() {
    const sim = yield* SimNetwork.make({ seed: 1, latency: "10 millis", jitter: "2 millis" })
    yield* sim.start("server", server)
    yield* Effect.forEach(
      Array.from({ length: clients }, (_, index) => sim.host(`client${index}`)),
      (host) => Effect.provide(Effect.scoped(client(seconds)), host),
      { concurrency: "unbounded" }
    )
    return yield* Clock.currentTimeMillis
  }))))
  if (elapsed !== seconds * 1000) throw new Error(`the run took ${elapsed} ms of virtual time, not ${seconds} s`)
  return performance.now() - started
}

/** Asks once a second for five seconds, and connects again after any failure. */
const persistent = Effect.suspend(() => {
  let answered = 0
  return Effect.gen(function*() {
    const connection = yield* Client.connectToHost("server", 7000, { timeout: "1 second", ioTimeout: "1 second" })
    for (; answered < 5; answered++) {
      yield* connection.write(request)
      yield* connection.readExactly(request.length)
      yield* Effect.sleep("1 second")
    }
  }).pipe(Effect.scoped, Effect.retry(Schedule.spaced("500 millis")))
})

const threeHosts = (sim: SimNetwork.SimNetwork) =>
  Effect.andThen(
    sim.start("server", server),
    Effect.forEach(["a", "b"], (name) => Effect.provide(persistent, sim.host(name)), { concurrency: 2 })
  )

/** With every kind of fault. */
const seedsASecond = async (count: number): Promise<number> => {
  const started = performance.now()
  await Effect.runPromise(Seeds.explore(threeHosts, { count }))
  return count * 1000 / (performance.now() - started)
}

/** The hour is timed cold, as a test would run it. The ratio compares shorter runs, once the code is warm. */
export const measure = async (quick: boolean): Promise<ReadonlyArray<Figure>> => {
  const [hour, short] = quick ? [60, 10] : [3600, 360]
  const real = await timed(10, hour)
  const costs = { few: 0, many: 0 }
  for (let round = 0; round < 2; round++) {
    costs.few += await timed(10, short)
    costs.many += await timed(100, short)
  }
  return [
    {
      what: "One virtual hour of 10 clients, each with a request a second",
      value: hour * 1000 / real,
      unit: "× real time"
    },
    { what: "Simulating 100 clients against 10", value: costs.many / costs.few, unit: "×" },
    {
      what: "Exploring three hosts for five virtual seconds",
      value: await seedsASecond(quick ? 20 : 500),
      unit: "seeds a second"
    }
  ]
}
