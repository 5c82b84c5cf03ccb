export * from "@effect/cluster/RunnerHealth"
