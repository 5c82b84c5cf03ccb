export * from "effect/cluster/SocketRunner"
