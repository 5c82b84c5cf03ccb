import { Effect } from "effect"
import { NodeDuplex } from "effect-sockets/node"
import { createPool, type PoolOptions } from "mysql2/promise"

export const openMysql = (config: PoolOptions) =>
  Effect.gen(function*() {
    const makeSocket = yield* NodeDuplex.socketFactory()
    const stream = () => makeSocket().connect(config.port ?? 3306, config.host)
    return yield* Effect.acquireRelease(
      Effect.sync(() => createPool({ ...config, stream })),
      (pool) => Effect.promise(() => pool.end())
    )
  })
