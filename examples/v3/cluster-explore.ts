/**
 * The explorer on three `@effect/cluster` runners: a message that has been acknowledged is never lost.
 *
 *   node build/examples/v3/cluster-explore.js [seeds]
 */
import * as ClusterSchema from "@effect/cluster/ClusterSchema"
import * as Entity from "@effect/cluster/Entity"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Rpc from "@effect/rpc/Rpc"
import { Console, Effect, Layer, Schedule, Schema } from "effect"
import { PlatformCluster } from "effect-sockets/platform"
import { Seeds, type SimNetwork } from "effect-sockets/testing"
import { config } from "./cluster/config.js"
import { makeStorage } from "./cluster/storage.js"

const Inbox = Entity.make("Inbox", [Rpc.make("Deliver", { payload: { text: Schema.String } })])
  .annotateRpcs(ClusterSchema.Persisted, true)

const scenario = (sim: SimNetwork.SimNetwork) =>
  Effect.gen(function*() {
    const storage = yield* makeStorage
    const delivered = new Set<string>()
    const inbox = Inbox.toLayer({
      Deliver: ({ payload }) => Effect.delay(Effect.sync(() => void delivered.add(payload.text)), "200 millis")
    })
    for (const host of ["a", "b", "c"]) {
      const runner = Layer.provide(inbox, PlatformCluster.layer())
      yield* sim.start(host, Layer.launch(Layer.provide(runner, [storage, config(host)])))
    }
    const texts = ["one", "two", "three", "four"]
    yield* Effect.gen(function*() {
      const client = yield* Inbox.client
      // With `discard`, the call returns once the cluster has taken the message, and before it is handled.
      for (const text of texts) yield* Effect.delay(client(text).Deliver({ text }, { discard: true }), "2 seconds")
    }).pipe(Effect.provide(Layer.provide(PlatformCluster.layerClient(), [storage, config(), sim.host("client")])))

    const lost = () => texts.filter((text) => !delivered.has(text))
    yield* Effect.repeat(Effect.void, {
      schedule: Schedule.spaced("1 second"),
      until: () => lost().length === 0,
      times: 600
    })
    if (lost().length > 0) {
      return yield* Effect.fail(`acknowledged, and not handled in ten minutes: ${lost().join(", ")}`)
    }
  })

const count = Number(process.argv[2] ?? 20)

Seeds.explore(scenario, { count }).pipe(
  Effect.andThen(Console.log(`No acknowledged message was lost under ${count} seeds.`)),
  NodeRuntime.runMain
)
