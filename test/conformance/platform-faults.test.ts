import { Clock, Effect, Fiber, Layer, Schedule, Stream } from "#effect"
import { Socket } from "#effect/Socket"
import { expect } from "@effect/vitest"
import { PlatformSocket } from "effect-sockets/platform"
import type { SimNetwork } from "effect-sockets/testing"
import { exercise, rpcClient, rpcServer, serializations } from "../support/rpc.js"
import { outcomeOf } from "./connected.js"
import { simulated } from "./platform.js"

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
  }).pipe(Effect.provide(serializations.binary))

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
      yield* Effect.provide(Effect.void, sim.host("server"))
      yield* sim.partition("client", "server")
      const { api, connections } = yield* connected(sim, { retryTransientErrors: true })
      yield* Effect.sleep("30 seconds")
      yield* Effect.forkChild(Effect.delay(sim.heal("client", "server"), "30 seconds"))
      expect(yield* api.Echo({ text: "held" })).toBe("held")
      expect(yield* Clock.currentTimeMillis).toBeGreaterThan(60_000)
      expect(connections()).toBe(1)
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
      expect((yield* Effect.timeoutOption(large, "500 millis"))._tag).toBe("None")
      expect(yield* api.Echo({ text: "next" })).toBe("next")
      expect(connections()).toBe(1)
    })
)
