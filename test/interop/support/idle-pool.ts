// Leaves a pool open, with an idle connection that must not keep the process alive.
import { Effect } from "#effect"
import { NodeNetwork } from "effect-sockets/node"
import type { PoolConfig } from "pg"
import { openPostgres } from "../recipes/pg.js"

const config = JSON.parse(process.argv[3] ?? "") as PoolConfig

Effect.gen(function*() {
  const pool = yield* openPostgres({ ...config, allowExitOnIdle: true, idleTimeoutMillis: 0 })
  for (const word of ["once", "again"]) {
    const { rows } = yield* Effect.promise(() => pool.query("select $1::text as word", [word]))
    console.log(JSON.stringify(rows))
  }
  yield* Effect.promise(() => new Promise(() => {}))
}).pipe(
  Effect.scoped,
  Effect.provide(process.argv[2] === "native" ? NodeNetwork.layerNative : NodeNetwork.layerPortable),
  Effect.runFork
)
