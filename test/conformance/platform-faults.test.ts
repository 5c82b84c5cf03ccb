import { Clock, Effect, Fiber, Layer, Logger, LogLevel, Schedule, type Scope, Stream } from "#effect"
import { Socket } from "@effect/platform/Socket"
import { expect, it } from "@effect/vitest"
import { Client, PlatformSocket } from "effect-sockets"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"
import { exercise, rpcClient, rpcServer, serializations } from "../support/rpc.js"
import { flood, outcomeOf, readToEnd } from "./connected.js"
import { echoSocket } from "./platform.js"

type Body = (sim: SimNetwork.SimNetwork) => Effect.Effect<unknown, unknown, SimNetwork.Services | Scope.Scope>

/** Runs on the host `client`. */
const simulated = (name: string, conditions: SimNetwork.Conditions, body: Body) =>
  it.live(
    name,
    () =>
      Effect.flatMap(
        SimNetwork.make({ seed: 1, ...conditions }),
        (sim) => Effect.provide(Effect.scoped(body(sim)), sim.host("client"))
      ).pipe(
        Logger.withMinimumLogLevel(LogLevel.Error),
        VirtualClock.run
      )
  )

const connected = (sim: SimNetwork.SimNetwork, options?: Parameters<typeof rpcClient>[0]) =>
  Effect.gen(function*() {
    let connections = 0
    yield* sim.start("server", Layer.launch(Layer.provide(rpcServer, PlatformSocket.layerServer(":7000"))))
    const socket = yield* PlatformSocket.make("server:7000", {
      timeout: "2 seconds",
      onEvent: ({ _tag }) => Effect.sync(() => connections += Number(_tag === "Connected"))
    })
    const api = yield* Effect.provideService(rpcClient(options), Socket, socket)
    return { api, connections: () => connections }
  }).pipe(Effect.provide(serializations.msgpack))

const latency = "10 millis"
const patiently = Effect.retry({ schedule: Schedule.spaced("1 second"), times: 10 })

simulated(
  "RPC works on a link that loses, splits and merges",
  { latency, jitter: "5 millis", loss: 0.02, split: 0.5, merge: 0.3 },
  (sim) => Effect.flatMap(connected(sim), ({ api }) => exercise(api))
)

simulated(
  "RPC's client fails its calls and streams in a partition, and reconnects after it",
  { latency },
  (sim) =>
    Effect.gen(function*() {
      const { api, connections } = yield* connected(sim)
      const stream = yield* Effect.forkChild(outcomeOf(Stream.runDrain(api.Count({ to: 1e9 }))))
      expect(yield* api.Echo({ text: "before" })).toBe("before")
      yield* sim.partition("client", "server")
      expect(yield* outcomeOf(api.Echo({ text: "lost" }))).toBe("RpcClientError")
      expect(yield* Fiber.join(stream)).toBe("RpcClientError")
      yield* Effect.sleep("1 minute")
      yield* sim.heal("client", "server")
      expect(yield* patiently(api.Echo({ text: "after" }))).toBe("after")
      yield* exercise(api)
      expect(connections()).toBe(2)
    })
)

simulated(
  "with retryTransientErrors, a call made while disconnected waits for the heal",
  { latency },
  (sim) =>
    Effect.gen(function*() {
      const { api, connections } = yield* connected(sim, { retryTransientErrors: true })
      yield* api.Echo({ text: "before" })
      yield* sim.partition("client", "server")
      yield* Effect.sleep("30 seconds")
      yield* Effect.forkChild(Effect.delay(sim.heal("client", "server"), "30 seconds"))
      expect(yield* api.Echo({ text: "held" })).toBe("held")
      expect(yield* Clock.currentTimeMillis).toBeGreaterThan(60_000)
      expect(connections()).toBe(2)
    })
)

simulated("RPC's client reconnects to a server that has restarted", { latency }, (sim) =>
  Effect.gen(function*() {
    const { api, connections } = yield* connected(sim)
    yield* api.Echo({ text: "before" })
    yield* sim.restart("server")
    expect(yield* outcomeOf(api.Echo({ text: "reset" }))).toBe("RpcClientError")
    expect(yield* patiently(api.Echo({ text: "after" }))).toBe("after")
    expect(connections()).toBe(2)
  }))

simulated(
  "a call that times out half written does no harm to the next",
  { latency, bandwidth: 1_000_000 },
  (sim) =>
    Effect.gen(function*() {
      const { api, connections } = yield* connected(sim)
      const large = api.Echo({ text: "x".repeat(3_000_000) })
      expect(yield* outcomeOf(Effect.timeout(large, "500 millis"))).toBe("TimeoutException")
      expect(yield* api.Echo({ text: "next" })).toBe("next")
      expect(connections()).toBe(1)
    })
)

const echoServer = Effect.flatMap(PlatformSocket.makeServer(":7000"), (server) => server.run(echoSocket))

simulated("a client that writes and never reads is held back at 16 MiB", {}, (sim) =>
  Effect.gen(function*() {
    yield* sim.start("server", echoServer)
    const client = yield* Client.connect("server:7000")
    let mebibytes = 0
    const send = Effect.map(client.write(new Uint8Array(1024 * 1024)), () => mebibytes++)
    yield* Effect.timeoutOption(Effect.repeatN(send, 64), "1 hour")
    // Four buffers of 1 MiB lie on the way there and back.
    expect(mebibytes).toBeGreaterThanOrEqual(16)
    expect(mebibytes).toBeLessThanOrEqual(20)
  }))

for (const [pause, outcome] of [[29, "succeeded"], [61, "ConnectionReset"]] as const) {
  simulated(
    `a client that ends its output and reads nothing for ${pause} s: ${outcome}`,
    {},
    (sim) =>
      Effect.gen(function*() {
        yield* sim.start("server", echoServer)
        const client = yield* Client.connect("server:7000")
        yield* Effect.andThen(client.write(flood().subarray(0, 8 * 1024 * 1024)), client.endWrite)
        yield* Effect.sleep(pause * 1000)
        expect(yield* outcomeOf(readToEnd(client))).toBe(outcome)
      })
  )
}
