import { Effect } from "effect"
import { NodeDuplex } from "effect-sockets/node"
import pg from "pg"

export const openPostgres = (config: pg.PoolConfig) =>
  Effect.gen(function*() {
    const stream = yield* NodeDuplex.socketFactory({ timeout: "5 seconds" })
    return yield* Effect.acquireRelease(
      Effect.sync(() => new pg.Pool({ ...config, stream })),
      (pool) => Effect.promise(() => pool.end())
    )
  })
