import type { SocketServer } from "@effect/platform/SocketServer"

export * from "@effect/platform/SocketServer"
export type Service = SocketServer["Type"]
