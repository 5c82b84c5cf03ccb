export * from "effect/cluster/ShardingConfig"
