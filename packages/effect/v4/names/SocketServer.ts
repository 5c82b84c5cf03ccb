import type { SocketServer } from "effect/socket/SocketServer"

export * from "effect/socket/SocketServer"
export type Service = SocketServer["Service"]
