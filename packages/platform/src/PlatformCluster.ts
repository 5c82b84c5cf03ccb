/**
 * Effect's cluster on `PlatformSocket`. It speaks the binary format that `NodeClusterSocket` does by default, so the two
 * can share a cluster. On Effect 3 it needs `@effect/cluster` and `@effect/rpc` once a Layer is built.
 */
import { serverError, socketError } from "#adapters/socket/errors"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import type * as MessageStorage from "#effect/MessageStorage"
import type * as Runners from "#effect/Runners"
import type * as RunnerStorage from "#effect/RunnerStorage"
import type * as Sharding from "#effect/Sharding"
import type * as ShardingConfig from "#effect/ShardingConfig"
import type * as Socket from "#effect/Socket"
import type * as SocketServer from "#effect/SocketServer"
import type * as Client from "../../core/src/Client.js"
import { load } from "./internal/peers.js"
import type * as PlatformSocket from "./PlatformSocket.js"

/** Options of `layer`. Runners trust whoever connects: keep their ports private, or give both of these a `tls`. */
export interface Options {
  /** How other runners are dialled. The `timeout` is 2 seconds by default. */
  readonly dial?: PlatformSocket.Options | undefined
  /** How this one is served. Each runner and client that calls it holds one of the `workers`. */
  readonly listen?: PlatformSocket.ServerOptions | undefined
}

/** What runners and clients both need: the cluster's settings, both kinds of storage, and a network. */
export type Requirements =
  | ShardingConfig.ShardingConfig
  | MessageStorage.MessageStorage
  | RunnerStorage.RunnerStorage
  | Client.Requirements

const layers = load("join a cluster", "@effect/cluster and @effect/rpc", () => import("./internal/cluster/layers.js"))

/**
 * A runner. It listens on `runnerListenAddress`, or else on `runnerAddress`, where a name stands for its first address,
 * and it checks the other runners' health by pinging them.
 *
 * No address, one that cannot be bound, a bad option or a missing package fails the Layer, with our error as the cause.
 */
export const layer = (
  options: Options = {}
): Layer.Layer<Sharding.Sharding | Runners.Runners, SocketServer.SocketServerError, Requirements> =>
  Layer.unwrap(Effect.mapError(Effect.flatMap(layers, ({ runner }) => runner(options)), serverError("Open")))

/**
 * A program that sends messages to entities, and hosts none. Its options are those of `dial`. A bad one or a missing
 * package fails the Layer, with our error as the cause.
 */
export const layerClient = (
  options: PlatformSocket.Options = {}
): Layer.Layer<Sharding.Sharding | Runners.Runners, Socket.SocketError, Requirements> =>
  Layer.unwrap(Effect.mapError(Effect.flatMap(layers, ({ client }) => client(options)), socketError("Open")))
