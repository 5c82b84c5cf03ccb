import { Clock, Duration, Effect, Fiber, identity, Layer, Queue, type Scope, Stream } from "#effect"
import { settingOf, withVariables } from "#effect/test/config"
import { expect, it } from "@effect/vitest"
import { Client, type Connection, Listener, Service } from "effect-sockets"
import type { NodeNetwork } from "effect-sockets/node"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"
import { readText } from "../conformance/connected.js"
import { capturedLogs } from "../support/logs.js"
import { interruptedAt, sweep } from "../support/stepping.js"

type Bench = { sim: SimNetwork.SimNetwork; listener: Listener.Bound; logged: Effect.Effect<Array<string>> }

const scenario = (
  name: string,
  body: (bench: Bench) => Effect.Effect<unknown, unknown, NodeNetwork.Services | Scope.Scope>
) =>
  it.live(name, () =>
    VirtualClock.run(Effect.scoped(Effect.gen(function*() {
      const sim = yield* SimNetwork.make({ seed: 1 })
      const { layer, lines } = yield* capturedLogs
      const logged = Effect.map(Queue.clear(lines), (all) => Array.from(all, ({ text }) => text))
      yield* Listener.listen("127.0.0.1:80", { backlog: 8192 }).pipe(
        Effect.flatMap((listener) => body({ sim, listener, logged })),
        Effect.scoped,
        Effect.provide(Layer.merge(sim.host("local"), layer))
      )
    }))))

const dial = Client.connect("127.0.0.1:80")
const hello = (c: Connection.Connection) => c.write("hello")

/** What a client hears, and after how many seconds its input ends. */
const visit = Effect.map(
  Effect.timed(Effect.flatMap(dial, readText)),
  ([time, heard]) => [heard, Duration.toSeconds(time)]
)

scenario(
  "a connection that a filter drops is closed after 30 s, with a warning",
  ({ listener, logged }) =>
    Effect.gen(function*() {
      let count = 0
      yield* Service.make(Stream.filter(listener.connections, () => ++count % 2 === 0), hello)
      expect(yield* Effect.all([visit, visit], { concurrency: 2 })).toEqual([["", 30], ["hello", 0]])
      expect(yield* logged).toEqual([expect.stringMatching(/Closed the connection from 127\.0\.0\.1:\d+/)])
    })
)

scenario("one that the Stream closes goes at once, with no warning", ({ listener, logged }) =>
  Effect.gen(function*() {
    yield* Service.make(Stream.filterEffect(listener.connections, (c) => Effect.as(c.close, false)), hello)
    expect(yield* visit).toEqual(["", 0])
    yield* Effect.sleep("1 minute")
    expect(yield* logged).toEqual([])
  }))

scenario("a slow mapEffect loses nothing", ({ listener }) =>
  Effect.gen(function*() {
    yield* Service.make(Stream.mapEffect(listener.connections, (c) => Effect.as(Effect.sleep("2 minutes"), c)), hello)
    expect(yield* Effect.all([visit, visit], { concurrency: 2 })).toEqual([["hello", 120], ["hello", 240]])
  }))

scenario("a queue before a slow step loses nothing, however long it is", ({ listener }) =>
  Effect.gen(function*() {
    const connections = listener.connections.pipe(
      Stream.buffer({ capacity: 16 }),
      Stream.mapEffect((c) => Effect.as(Effect.sleep("20 seconds"), c))
    )
    yield* Service.make(connections, hello)
    expect(yield* Effect.replicateEffect(visit, 5, { concurrency: 5 })).toEqual(
      [20, 40, 60, 80, 100].map((t) => ["hello", t])
    )
  }))

scenario(
  "time in which every worker is busy does not count against a buffered connection",
  ({ listener }) =>
    Effect.gen(function*() {
      const slow = (c: Connection.Connection) => Effect.delay(hello(c), "5 minutes")
      yield* Service.make(Stream.buffer(listener.connections, { capacity: 16 }), slow, { workers: 1 })
      expect(yield* Effect.replicateEffect(visit, 3, { concurrency: 3 })).toEqual(
        [300, 600, 900].map((t) => ["hello", t])
      )
    })
)

scenario("past 4096 unclaimed connections, the oldest is closed", ({ listener, logged }) =>
  Effect.gen(function*() {
    yield* Service.make(Stream.filter(listener.connections, () => false), hello)
    const first = yield* dial
    yield* Effect.replicateEffect(dial, 4095)
    yield* Effect.sleep("1 second")
    expect(yield* logged).toEqual([])
    yield* dial
    yield* readText(first)
    const closedAt = yield* Clock.currentTimeMillis
    expect([closedAt, (yield* Effect.delay(logged, 1)).length]).toEqual([1000, 1])
  }))

scenario(
  "a shortage of descriptors is logged once and waited out, with a back-off",
  ({ listener, logged, sim }) =>
    Effect.gen(function*() {
      yield* Service.make(listener.connections, hello)
      yield* sim.fail("local", "accept", "EMFILE", { times: 10 })
      expect(yield* visit).toEqual(["hello", (10 + 20 + 40 + 80 + 160 + 320 + 640 + 3000) / 1000])
      expect(yield* logged).toEqual([expect.stringContaining("too many open files")])
    })
)

scenario("a handler has exactly drainTimeout", ({ listener }) =>
  Effect.gen(function*() {
    const serving = yield* Effect.forkChild(
      Service.serve(listener.connections, () => Effect.never, { drainTimeout: "7 seconds" })
    )
    yield* Effect.forkChild(Effect.delay(Fiber.interrupt(serving), "1 second"))
    expect(yield* visit).toEqual(["", 8])
  }))

const served = (sim: SimNetwork.SimNetwork) =>
  Effect.map(
    sim.openSockets,
    (all) => all.filter(({ localAddress, state }) => localAddress?.port === 80 && state !== "listening")
  )

for (const [kind, feed] of Object.entries<(connections: Listener.Bound["connections"]) => typeof connections>({
  "a listener": identity,
  "a buffer": Stream.buffer({ capacity: 1 })
})) {
  scenario(
    `a service on ${kind} leaves nothing open, whichever step of serving or draining is interrupted`,
    ({ listener, sim }) =>
      Effect.gen(function*() {
        yield* listener.close
        for (const drainTimeout of [undefined, "2 seconds"] as const) {
          const moments = new Set<number>()
          yield* sweep((step) =>
            Effect.scoped(Effect.gen(function*() {
              const start = yield* Clock.currentTimeMillis
              const { close, connections } = yield* Listener.listen("127.0.0.1:80")
              yield* Effect.replicateEffect(dial, 2)
              // The Stream ends while a handler is at work, so the last steps are those of a drain.
              yield* Effect.forkScoped(Effect.delay(close, "1500 millis"))
              const serving = Service.serve(feed(connections), () => Effect.sleep("1 second"), {
                workers: 1,
                drainTimeout
              })
              const { delay } = yield* interruptedAt(step, serving)
              if (delay !== undefined) moments.add((yield* Clock.currentTimeMillis) - delay - start)
              expect(delay ?? 0).toBeLessThanOrEqual(drainTimeout === undefined ? 0 : 2000)
              expect([step, yield* served(sim)]).toEqual([step, []])
              return { delay }
            }))
          )
          // It has been stopped as it starts, between the handlers, as the drain begins, and as the drain ends.
          expect([...moments]).toEqual([0, 1000, 1500, 2000])
        }
      })
  )
}

scenario(
  "an accept that is interrupted at any step keeps its client, or leaves it for the next",
  ({ listener, sim }) =>
    Effect.gen(function*() {
      const outcomes = new Set<number>()
      yield* sweep((step) =>
        Effect.scoped(Effect.gen(function*() {
          const dialling = yield* Effect.forkChild(Effect.delay(dial, 1))
          const interrupted = yield* interruptedAt(step, listener.accept)
          yield* Fiber.join(dialling)
          const taken = (yield* served(sim)).length
          const left = yield* Effect.isSuccess(Effect.timeout(listener.accept, "1 second"))
          expect(taken + Number(left)).toBe(1)
          outcomes.add(taken)
          return interrupted
        })).pipe(Effect.tap(Effect.map(sim.openSockets, (open) => expect(open).toHaveLength(1))))
      )
      expect(outcomes).toEqual(new Set([0, 1]))
    })
)

scenario(
  "whatever errno an accept gives, the service goes on or fails by type, and leaves nothing open",
  ({ listener, sim }) =>
    Effect.gen(function*() {
      yield* listener.close
      const outcomes = {
        ECONNABORTED: "served",
        ENFILE: "served",
        ENOBUFS: "served",
        EPERM: "served",
        ETIMEDOUT: "served",
        EINVAL: "InvalidArgument",
        EOPNOTSUPP: "served",
        EIO: "SystemFailure"
      } as const
      for (const errno of Object.keys(outcomes) as Array<keyof typeof outcomes>) {
        const outcome = yield* Effect.scoped(Effect.gen(function*() {
          const { connections } = yield* Listener.listen("127.0.0.1:80")
          yield* Effect.replicateEffect(dial, 2)
          yield* sim.fail("local", "accept", errno)
          return yield* Effect.match(Service.serve(Stream.take(connections, 1), hello), {
            onFailure: ({ _tag }) => _tag,
            onSuccess: () => "served"
          })
        }))
        expect([errno, outcome, yield* sim.openSockets]).toEqual([errno, outcomes[errno], []])
      }
    })
)

it.effect("settings are read from Config as people type them", () =>
  Effect.gen(function*() {
    const read = (entries: Record<string, string>) => withVariables(entries)(Service.config)
    expect(yield* read({})).toEqual({})
    expect(
      yield* read({
        WORKERS: " \"8\"\r",
        WHEN_FULL: "Shed",
        DRAIN_TIMEOUT: "'5 seconds'",
        SPAN: "yes",
        RESET_ON_FAILURE: "on",
        CLAIM_TIMEOUT: ""
      })
    )
      .toEqual({ workers: 8, whenFull: "shed", drainTimeout: Duration.seconds(5), resetOnFailure: true, span: true })
    const error = yield* Effect.flip(read({ WORKERS: "0" }))
    expect(settingOf(error)).toBe("WORKERS")
    expect(error.message).toContain("a count above 0")
  }))
