/** One runner: `cluster-runner.ts DATABASE_URL PORT`. */
import { Console, Effect, Layer } from "#effect"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { PlatformCluster } from "effect-sockets/platform"
import { environment, Worker } from "./cluster.js"

const [url, port] = [String(process.argv[2]), Number(process.argv[3])]

Worker.toLayer({
  Where: () => Effect.succeed(port),
  Work: ({ payload: { job, stuckOn } }) =>
    stuckOn === port ? Effect.andThen(Console.log(`stuck on ${job}`), Effect.never) : Effect.succeed({ job, port })
}).pipe(
  Layer.provide(PlatformCluster.layer()),
  Layer.provide(environment(url, port)),
  Layer.launch,
  NodeRuntime.runMain
)
