import { type Config, Context, Effect, type Scope } from "#effect"
import { Client, type Connection, type Network, type Resolver, type SocketError, type Tls } from "effect-sockets"
import { NodeDuplex } from "effect-sockets/node"
import { PlatformSocket } from "effect-sockets/platform"
import { expectTypeOf, test } from "vitest"

type Needs = Network.Network | Resolver.Resolver | Tls.Tls | Scope.Scope
type Dial<E = never, R = never> = Effect.Effect<Client.Connected, SocketError.DialError | E, Needs | R>

declare const needsOf: <A, E, R>(effect: Effect.Effect<A, E, R>) => R
declare const audit: Effect.Effect<void, "denied", "Audit">

test("each call fails only as a dial, and needs no proxy resolver", () => {
  expectTypeOf(Client.connect("a:1")).toEqualTypeOf<Dial>()
  expectTypeOf(Client.connectToHost("a", 1, { tls: true })).toEqualTypeOf<Dial>()
  expectTypeOf(Client.connectToUri("a://b", 1)).toEqualTypeOf<Dial>()
  expectTypeOf(Client.connectToService("a", "b")).toEqualTypeOf<Dial>()
  expectTypeOf(Client.make().connect({ host: "a", port: 1 })).toEqualTypeOf<Dial>()
  expectTypeOf<Client.Connected>().toExtend<Connection.Connection>()
  expectTypeOf(Client.config).toEqualTypeOf<Config.Config<Client.Options>>()
})

test("the errors and requirements of onEvent show in the dial's", () => {
  expectTypeOf(Client.connect("a:1", { onEvent: () => audit })).toEqualTypeOf<Dial<"denied", "Audit">>()
  expectTypeOf(Client.make({ onEvent: () => audit }).connectToHost("a", 1, { onEvent: () => Effect.fail(1 as const) }))
    .toEqualTypeOf<Dial<"denied" | 1, "Audit">>()
})

test("what takes a dial's options keeps its requirements inside Effect.all", () => {
  const all = Effect.all([PlatformSocket.make("a:1"), NodeDuplex.socketFactory(), Client.make().connect("a:1")])
  expectTypeOf(needsOf(all)).toEqualTypeOf<Needs>()
})

class Log extends Context.Service<Log, 1>()("Log") {}
class Rules extends Context.Service<Rules, 2>()("Rules") {}

test("the services of onEvent can be provided one at a time", () => {
  const onEvent = () => Effect.all([Log, Rules, Effect.scope])
  const dial = Effect.provideService(Client.connect("a:1", { onEvent }), Log, 1)
  expectTypeOf(needsOf(dial)).toEqualTypeOf<Needs | Rules>()
  const kept = Effect.provideService(Client.make({ onEvent }).connect("a:1"), Log, 1)
  expectTypeOf(needsOf(kept)).toEqualTypeOf<Needs | Rules>()
  const socket = Effect.provideService(PlatformSocket.make("a:1", { onEvent }), Log, 1)
  expectTypeOf(needsOf(socket)).toEqualTypeOf<Client.Requirements | Rules>()
  const factory = Effect.provideService(NodeDuplex.socketFactory({ onEvent }), Log, 1)
  expectTypeOf(needsOf(factory)).toEqualTypeOf<Needs | Rules>()
})

test("the errors of onEvent can be caught one at a time", () => {
  const onEvent = (): Effect.Effect<void, { _tag: "A" } | { _tag: "B" }> => Effect.void
  const dial = Effect.catchTag(Client.connect("a:1", { onEvent }), "A", () => Effect.never)
  expectTypeOf(dial).toEqualTypeOf<Dial<{ _tag: "B" }>>()
})

test("a pool needs the services of its dials, and a use only those of its body", () => {
  const made = Client.pool("a:1", { size: 2, onEvent: () => Effect.andThen(Log, Effect.fail("veto" as const)) })
  expectTypeOf(made).toEqualTypeOf<Effect.Effect<Client.Pool<"veto">, SocketError.InvalidArgument, Needs | Log>>()
  const used = (pool: Client.Pool<"veto">) => pool.use(() => Effect.andThen(Rules, Effect.fail(1 as const)))
  expectTypeOf(used).returns.toEqualTypeOf<Effect.Effect<never, SocketError.DialError | "veto" | 1, Rules>>()
})
