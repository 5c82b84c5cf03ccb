export * from "effect/cluster/RunnerStorage"
