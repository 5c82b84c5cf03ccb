export * from "@effect/cluster/MessageStorage"
