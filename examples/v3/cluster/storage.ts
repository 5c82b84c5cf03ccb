/**
 * What stands in for a cluster's database in a simulation: messages in memory, and runners and shard locks that expire.
 * The memory storage of `@effect/cluster` has no locks, so it suits only one runner.
 */
import * as MachineId from "@effect/cluster/MachineId"
import * as MessageStorage from "@effect/cluster/MessageStorage"
import type { Runner } from "@effect/cluster/Runner"
import type { RunnerAddress } from "@effect/cluster/RunnerAddress"
import { RunnerStorage } from "@effect/cluster/RunnerStorage"
import type { ShardId } from "@effect/cluster/ShardId"
import * as ShardingConfig from "@effect/cluster/ShardingConfig"
import * as Snowflake from "@effect/cluster/Snowflake"
import { Duration, Effect, Layer } from "effect"

const leaseMillis = Duration.toMillis(ShardingConfig.defaults.shardLockExpiration)

const makeRunnerStorage = Effect.map(Effect.clock, (clock) => {
  const runners = new Map<string, { runner: Runner; healthy: boolean; seen: number }>()
  const locks = new Map<string, { host: string; seen: number }>()
  const now = () => clock.unsafeCurrentTimeMillis()
  const fresh = ({ seen }: { seen: number }) => now() - seen < leaseMillis
  const update = (host: string, change: { healthy?: boolean; seen?: number }) =>
    Effect.sync(() => void Object.assign(runners.get(host) ?? {}, change))
  const lock = ({ host }: RunnerAddress, shards: Iterable<ShardId>) =>
    Effect.suspend(() => {
      const won = [...shards].filter((shard) => {
        const held = locks.get(shard.toString())
        return held === undefined || held.host === host || !fresh(held)
      })
      for (const shard of won) locks.set(shard.toString(), { host, seen: now() })
      return Effect.as(update(host, { seen: now() }), won)
    })
  let machines = 0

  return RunnerStorage.of({
    register: (runner, healthy) =>
      Effect.sync(() => {
        runners.set(runner.address.host, { runner, healthy, seen: now() })
        return MachineId.make(++machines)
      }),
    getRunners: Effect.sync(() => [...runners.values()].filter(fresh).map(({ healthy, runner }) => [runner, healthy])),
    setRunnerHealth: ({ host }, healthy) => update(host, { healthy }),
    acquire: lock,
    refresh: lock,
    release: ({ host }, shard) =>
      Effect.sync(() => void (locks.get(shard.toString())?.host === host && locks.delete(shard.toString()))),
    unregister: ({ host }) => Effect.sync(() => void runners.delete(host)),
    releaseAll: ({ host }) =>
      Effect.sync(() => locks.forEach((held, shard) => held.host === host && locks.delete(shard)))
  })
})

/** Makes one database, and gives the Layer with which each program reaches it. */
export const makeStorage = Effect.gen(function*() {
  const runners = yield* makeRunnerStorage
  const { encoded } = yield* Effect.provide(MessageStorage.MemoryDriver, MessageStorage.MemoryDriver.Default)
  // Programs share the rows, but not the reply handlers: a reply has to cross the network.
  const messages = Layer.effect(MessageStorage.MessageStorage, MessageStorage.makeEncoded(encoded))
  return Layer.merge(Layer.succeed(RunnerStorage, runners), Layer.provide(messages, Snowflake.layerGenerator))
})
