/**
 * Three `@effect/cluster` runners on the simulated network, through a partition and a power cut, in virtual time.
 *
 * A client asks nine entities where they live. The messages are persisted, so each is answered: through the storage, which
 * every host can always reach, or by the runner that takes its entity over.
 *
 *   node build/examples/v3/cluster.js
 */
import * as ClusterSchema from "@effect/cluster/ClusterSchema"
import * as Entity from "@effect/cluster/Entity"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Rpc from "@effect/rpc/Rpc"
import { Clock, Console, Effect, Fiber, Layer, Logger, LogLevel, Schema } from "effect"
import { PlatformCluster } from "effect-sockets/platform"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"
import { config } from "./cluster/config.js"
import { makeStorage } from "./cluster/storage.js"

const Room = Entity.make("Room", [Rpc.make("Where", { success: Schema.String })])
  .annotateRpcs(ClusterSchema.Persisted, true)

const rooms = ["attic", "cellar", "garage", "hall", "kitchen", "library", "pantry", "porch", "study"]

const runner = (host: string) =>
  Room.toLayer({ Where: () => Effect.delay(Effect.succeed(host), "1 second") }).pipe(
    Layer.provide(PlatformCluster.layer())
  )

const ask = (title: string) =>
  Effect.gen(function*() {
    const client = yield* Room.client
    const start = yield* Clock.currentTimeMillis
    const hosts = yield* Effect.forEach(rooms, (room) => client(room).Where(), { concurrency: "unbounded" })
    const seconds = ((yield* Clock.currentTimeMillis) - start) / 1000
    yield* Console.log(`${`${title}:`.padEnd(20)}${hosts.join(" ")}  after ${seconds.toFixed(1)} s`)
  })

const story = (sim: SimNetwork.SimNetwork) =>
  Effect.gen(function*() {
    const settle = Effect.sleep("90 seconds")
    yield* Effect.zipRight(settle, ask("All is well"))

    yield* sim.partition("c", ["a", "b", "client"])
    yield* ask("c is cut off")
    yield* Effect.zipRight(settle, ask("c is given up"))
    yield* sim.heal("c", ["a", "b", "client"])
    yield* Effect.zipRight(settle, ask("c is back"))

    const asking = yield* Effect.fork(ask("b crashes at work"))
    yield* Effect.delay(sim.powerOff("b"), "500 millis")
    yield* Fiber.join(asking)
    yield* sim.restart("b")
    yield* Effect.zipRight(settle, ask("b is back"))
  })

Effect.gen(function*() {
  const sim = yield* SimNetwork.make({ seed: 1, latency: "5 millis", jitter: "2 millis" })
  const storage = yield* makeStorage
  for (const host of ["a", "b", "c"]) {
    yield* sim.start(host, Layer.launch(Layer.provide(runner(host), [storage, config(host)])))
  }
  yield* Effect.provide(
    story(sim),
    Layer.provide(PlatformCluster.layerClient(), [storage, config(), sim.host("client")])
  )
}).pipe(Effect.scoped, Logger.withMinimumLogLevel(LogLevel.Error), VirtualClock.run, NodeRuntime.runMain)
