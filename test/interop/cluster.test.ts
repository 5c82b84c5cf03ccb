import { Effect, Fiber, Layer } from "#effect"
import { SqlClient } from "#effect/test/cluster"
import { expect, it } from "@effect/vitest"
import { PlatformCluster } from "effect-sockets/platform"
import { freePort, startScript } from "../support/processes.js"
import { environment, Worker } from "./support/cluster.js"
import { postgres } from "./support/postgres.js"

const entities = Array.from({ length: 30 }, (_, index) => `worker-${index}`)
const jobs = entities.flatMap((entity) => [1, 2, 3].map((n) => ({ entity, job: `${entity}/${n}` })))
const all = { concurrency: "unbounded" } as const

const scenario = (url: string) =>
  Effect.gen(function*() {
    const runner = Effect.gen(function*() {
      const port = yield* freePort
      const child = yield* startScript("test/interop/support/cluster-runner.ts", [url, String(port)])
      yield* child.waitFor(/Listening on/)
      return { port, child }
    })
    const [victim, ...survivors] = yield* Effect.all([runner, runner, runner])
    const surviving = new Set(survivors.map(({ port }) => port))
    const client = yield* Worker.client
    const homes = Effect.forEach(entities, (entity) => client(entity).Where(), all)
    let before = yield* homes
    while (new Set(before).size < 3) before = yield* Effect.delay(homes, "500 millis")
    expect(before).toContain(victim.port)

    const work = yield* Effect.forkChild(
      Effect.forEach(jobs, ({ entity, job }) => client(entity).Work({ job, stuckOn: victim.port }), all)
    )
    yield* victim.child.waitFor(/stuck on/)
    victim.child.process.kill("SIGKILL")
    expect(yield* victim.child.exit).toBe("SIGKILL")

    const answers = yield* Fiber.join(work)
    expect(answers.map(({ job }) => job)).toEqual(jobs.map(({ job }) => job))
    expect(new Set(answers.map(({ port }) => port))).toEqual(surviving)
    expect(new Set(yield* homes)).toEqual(surviving)

    const sql = yield* SqlClient
    expect(yield* sql`select processed, count(*)::int as count from cluster_messages where tag = 'Work' group by 1`)
      .toEqual([{ processed: true, count: jobs.length }])
  })

it.scopedLive(
  "one of three runners on PostgreSQL is killed, its entities move, and every persisted message is answered",
  () =>
    Effect.flatMap(
      postgres,
      ({ url }) =>
        Effect.provide(
          Effect.scoped(scenario(url)),
          Layer.provideMerge(PlatformCluster.layerClient(), environment(url))
        )
    ),
  300_000
)
