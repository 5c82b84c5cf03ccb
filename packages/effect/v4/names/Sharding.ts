export * from "effect/cluster/Sharding"
