/** The settings of a runner on `host`, or of a client. */
import * as RunnerAddress from "@effect/cluster/RunnerAddress"
import * as ShardingConfig from "@effect/cluster/ShardingConfig"
import { Option } from "effect"

export const config = (host?: string) =>
  ShardingConfig.layer({
    runnerAddress: host === undefined ? Option.none() : Option.some(RunnerAddress.make(host, 7000)),
    shardsPerGroup: 30,
    runnerHealthCheckInterval: "10 seconds"
  })
