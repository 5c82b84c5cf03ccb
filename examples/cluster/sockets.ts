/** `@effect/cluster` over effect-sockets. This module stands alone: copy it into your program. */
import * as RunnerHealth from "@effect/cluster/RunnerHealth"
import * as Runners from "@effect/cluster/Runners"
import { ShardingConfig } from "@effect/cluster/ShardingConfig"
import * as SocketRunner from "@effect/cluster/SocketRunner"
import { Socket } from "@effect/platform/Socket"
import * as RpcClient from "@effect/rpc/RpcClient"
import * as RpcSerialization from "@effect/rpc/RpcSerialization"
import { Effect, ExecutionStrategy, Exit, Layer, Option, Scope } from "effect"
import { type Client, Endpoint, PlatformSocket } from "effect-sockets"

/**
 * Closes the caller's scope with `owner`, at the latest. The cluster loses track of a client when two calls dial one
 * runner at once, and that client would outlive the Layer.
 */
const closeWith = (owner: Scope.Scope) =>
  Effect.gen(function*() {
    const scope = (yield* Effect.scope) as Scope.CloseableScope
    const link = yield* Scope.fork(owner, ExecutionStrategy.sequential)
    yield* Scope.addFinalizer(link, Scope.close(scope, Exit.void))
    yield* Scope.addFinalizer(scope, Scope.close(link, Exit.void))
  })

/** How other runners are dialled. */
const dialling = (options?: PlatformSocket.Options) =>
  Layer.scoped(
    Runners.RpcClientProtocol,
    Effect.gen(function*() {
      const network = yield* Effect.context<Client.Requirements>()
      const owner = yield* Effect.scope
      return ({ host, port }) =>
        Effect.zipRight(closeWith(owner), RpcClient.makeProtocolSocket()).pipe(
          Effect.provideServiceEffect(
            Socket,
            Effect.provide(PlatformSocket.make({ host, port }, { timeout: "2 seconds", ...options }), network)
          ),
          Effect.provideService(RpcSerialization.RpcSerialization, RpcSerialization.msgPack),
          Effect.orDie
        )
    })
  )

/** Listens on `runnerListenAddress`, or else on `runnerAddress`. A name stands for its first address. */
const listening = (options?: PlatformSocket.ServerOptions) =>
  Layer.unwrapEffect(Effect.gen(function*() {
    const { runnerAddress, runnerListenAddress } = yield* ShardingConfig
    const configured = Option.orElse(runnerListenAddress, () => runnerAddress)
    const { host, port } = Option.getOrThrowWith(configured, () => new Error("A runner needs a runnerAddress"))
    const [address] = yield* Endpoint.resolve({ host, port })
    return PlatformSocket.layerServer(address, options)
  }))

/** A runner. It requires a `ShardingConfig`, both kinds of storage, and a network. */
export const layerRunner = (options: { dial?: PlatformSocket.Options; listen?: PlatformSocket.ServerOptions } = {}) =>
  SocketRunner.layer.pipe(
    Layer.provide(Layer.provide(RunnerHealth.layerPing, Runners.layerRpc)),
    Layer.provide([dialling(options.dial), listening(options.listen), RpcSerialization.layerMsgPack])
  )

/** A program that sends messages to entities, and hosts none. */
export const layerClient = (options?: PlatformSocket.Options) =>
  Layer.provide(SocketRunner.layerClientOnly, dialling(options))
