export * from "effect/cluster/Runners"
