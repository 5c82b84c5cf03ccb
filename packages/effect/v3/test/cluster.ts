/** Effect 3's cluster, and its storage on PostgreSQL. */
import * as SqlMessageStorage from "@effect/cluster/SqlMessageStorage"
import * as SqlRunnerStorage from "@effect/cluster/SqlRunnerStorage"
import * as PgClient from "@effect/sql-pg/PgClient"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"

export * as ClusterSchema from "@effect/cluster/ClusterSchema"
export * as Entity from "@effect/cluster/Entity"
export * as MessageStorage from "@effect/cluster/MessageStorage"
export * as RunnerAddress from "@effect/cluster/RunnerAddress"
export * as RunnerStorage from "@effect/cluster/RunnerStorage"
export * as ShardingConfig from "@effect/cluster/ShardingConfig"
export { SqlClient } from "@effect/sql/SqlClient"

export const layerPostgres = (url: string) =>
  Layer.merge(SqlMessageStorage.layer, SqlRunnerStorage.layer).pipe(
    Layer.provideMerge(PgClient.layer({ url: Redacted.make(url), connectTimeout: "1 minute" }))
  )
