export * from "@effect/platform-node/NodeContext"
export type { NodeContext as NodeServices } from "@effect/platform-node/NodeContext"
