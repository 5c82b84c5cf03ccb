/** What the runners and the client of the cluster test share. */
import { Layer, Option, Schema } from "#effect"
import { ClusterSchema, Entity, layerPostgres, RunnerAddress, ShardingConfig } from "#effect/test/cluster"
import { Rpc } from "#effect/test/platform"
import { NodeNetwork } from "effect-sockets/node"

/** Each answer has the port of the runner that gave it. */
export const Worker = Entity.make("Worker", [
  // Not persisted, so it has no way to travel but our sockets.
  Rpc.make("Where", { success: Schema.Number }),
  // The runner on the port `stuckOn` starts it and never finishes.
  Rpc.make("Work", {
    payload: { job: Schema.String, stuckOn: Schema.Number },
    success: Schema.Struct({ job: Schema.String, port: Schema.Number })
  }).annotate(ClusterSchema.Persisted, true)
])

/** All that a runner on `port`, or with none a client, requires. */
export const environment = (url: string, port?: number) =>
  Layer.merge(layerPostgres(url), NodeNetwork.layer).pipe(
    Layer.provideMerge(ShardingConfig.layer({
      runnerAddress: Option.map(Option.fromNullishOr(port), (port) => RunnerAddress.make("127.0.0.1", port)),
      shardsPerGroup: 30,
      refreshAssignmentsInterval: "500 millis",
      runnerHealthCheckInterval: "1 second",
      entityMessagePollInterval: "1 second"
    }))
  )
