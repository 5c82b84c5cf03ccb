/** A cluster's runner and client. It imports optional peers. */
import { layerSerialization, protocolOf } from "#adapters/cluster"
import * as Effect from "#effect/Effect"
import * as Exit from "#effect/Exit"
import * as Layer from "#effect/Layer"
import * as Option from "#effect/Option"
import * as RpcClient from "#effect/RpcClient"
import { RpcSerialization } from "#effect/RpcSerialization"
import * as RunnerHealth from "#effect/RunnerHealth"
import * as Runners from "#effect/Runners"
import * as Scope from "#effect/Scope"
import type { Sharding } from "#effect/Sharding"
import { ShardingConfig } from "#effect/ShardingConfig"
import { Socket } from "#effect/Socket"
import * as SocketRunner from "#effect/SocketRunner"
import type { SocketServerError } from "#effect/SocketServer"
import type * as Client from "../../../../core/src/Client.js"
import * as Endpoint from "../../../../core/src/Endpoint.js"
import { settingsOf } from "../../../../core/src/internal/dial/arguments.js"
import { invalid } from "../../../../core/src/internal/input/arguments.js"
import type { InvalidArgument } from "../../../../core/src/SocketError.js"
import type { Options, Requirements } from "../../PlatformCluster.js"
import * as PlatformSocket from "../../PlatformSocket.js"
import { limitsOf } from "../socket/limits.js"

type Member<E> = Layer.Layer<Sharding | Runners.Runners, E, Requirements>

/**
 * Closes the caller's scope with `owner`, at the latest. The cluster loses track of a client when two calls dial one
 * runner at once, and that client would outlive the Layer.
 */
const closeWith = (owner: Scope.Scope): Effect.Effect<void, never, Scope.Scope> =>
  Effect.gen(function*() {
    const scope = (yield* Effect.scope) as Scope.Closeable
    const link = yield* Scope.fork(owner)
    yield* Scope.addFinalizer(link, Scope.close(scope, Exit.void))
    yield* Scope.addFinalizer(scope, Scope.close(link, Exit.void))
  })

const dialling = (
  options: PlatformSocket.Options
): Effect.Effect<Layer.Layer<Runners.RpcClientProtocol, never, Client.Requirements>, InvalidArgument> => {
  const settings = { ...options, timeout: options.timeout ?? "2 seconds" }
  const protocol = Effect.gen(function*() {
    const network = yield* Effect.context<Client.Requirements>()
    const [owner, serialization] = [yield* Effect.scope, yield* RpcSerialization]
    return protocolOf(
      serialization,
      ({ host, port }) =>
        Effect.andThen(closeWith(owner), RpcClient.makeProtocolSocket()).pipe(
          Effect.provideServiceEffect(Socket, Effect.provide(PlatformSocket.make({ host, port }, settings), network)),
          Effect.provideService(RpcSerialization, serialization),
          Effect.orDie
        )
    )
  })
  // A dial comes later and cannot fail in the types, so a bad option has to show here.
  return Effect.fromResult(settingsOf(settings)).pipe(
    Effect.andThen(Effect.fromResult(limitsOf("connect", settings))),
    Effect.as(Layer.provide(Layer.effect(Runners.RpcClientProtocol, protocol), layerSerialization))
  )
}

export const runner = (
  { dial = {}, listen }: Options
): Effect.Effect<Member<SocketServerError>, unknown, Requirements> =>
  Effect.gen(function*() {
    const { runnerAddress, runnerListenAddress } = yield* ShardingConfig
    const configured = Option.getOrUndefined(Option.orElse(runnerListenAddress, () => runnerAddress))
    if (configured === undefined) {
      return yield* Effect.fromResult(invalid("join a cluster", "a runner needs a runnerAddress"))
    }
    const [address] = yield* Endpoint.resolve({ host: configured.host, port: configured.port })
    return SocketRunner.layer.pipe(
      Layer.provide(Layer.provide(RunnerHealth.layerPing, Runners.layerRpc)),
      Layer.provide([yield* dialling(dial), PlatformSocket.layerServer(address, listen), layerSerialization])
    )
  })

export const client = (options: PlatformSocket.Options): Effect.Effect<Member<never>, InvalidArgument> =>
  Effect.map(dialling(options), (protocol) => Layer.provide(SocketRunner.layerClientOnly, protocol))
