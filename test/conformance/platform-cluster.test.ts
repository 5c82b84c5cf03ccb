import { Effect, Layer, Option, Schema } from "#effect"
import { Entity, MessageStorage, RunnerAddress, RunnerStorage, ShardingConfig } from "#effect/test/cluster"
import { Rpc } from "#effect/test/platform"
import { expect } from "@effect/vitest"
import { PlatformCluster } from "effect-sockets/platform"
import { ca, identityFor } from "../support/certificates.js"
import { reasonOf, simulated } from "./platform.js"

const Room = Entity.make("Room", [Rpc.make("Where", { success: Schema.String })])

const config = (host?: string) =>
  ShardingConfig.layer({
    runnerAddress: host === undefined ? Option.none() : Option.some(RunnerAddress.make(host, 7000)),
    shardsPerGroup: 4
  })

const storage = Effect.map(
  Layer.build(Layer.merge(MessageStorage.layerNoop, RunnerStorage.layerMemory)),
  Layer.succeedContext
)

simulated(
  "a cluster's client reaches an entity on a runner, over TLS",
  { latency: "5 millis" },
  (sim) =>
    Effect.gen(function*() {
      const shared = yield* storage
      const dial = { tls: { ca } }
      const runner = PlatformCluster.layer({ dial, listen: { tls: { identity: identityFor("runner") } } })
      const room = Room.toLayer({ Where: () => Effect.succeed("on the runner") })
      yield* sim.start(
        "runner",
        Layer.launch(room.pipe(Layer.provide(runner), Layer.provide([shared, config("runner")])))
      )
      const where = Effect.flatMap(Room.client, (client) => client("attic").Where())
      expect(yield* Effect.provide(where, Layer.provide(PlatformCluster.layerClient(dial), [shared, config()])))
        .toBe("on the runner")
    })
)

simulated("a cluster's Layers fail on a missing address or a bad option", {}, () =>
  Effect.gen(function*() {
    const shared = yield* storage
    const cases: ReadonlyArray<[Layer.Layer<never, Error, PlatformCluster.Requirements>, string | undefined, string]> =
      [
        [PlatformCluster.layer(), undefined, "runnerAddress"],
        [PlatformCluster.layer({ listen: { workers: 0 } }), "client", "workers"],
        [PlatformCluster.layer({ dial: { attemptDelay: 1 } }), "client", "attemptDelay"],
        [PlatformCluster.layerClient({ maxPendingChunks: 0 }), undefined, "maxPendingChunks"]
      ]
    for (const [layer, host, named] of cases) {
      const error = yield* Effect.flip(Layer.build(Layer.provide(layer, [shared, config(host)])))
      expect([reasonOf(error), error.message]).toEqual(["Open InvalidArgument", expect.stringContaining(named)])
    }
  }))
