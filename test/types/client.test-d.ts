import { type Config, Effect, type Scope } from "effect"
import { Client, type Connection, type Network, type Resolver, type SocketError, type Tls } from "effect-sockets"
import { expectTypeOf, test } from "vitest"

type Needs = Network.Network | Resolver.Resolver | Tls.Tls | Scope.Scope
type Dial<E = never, R = never> = Effect.Effect<Client.Connected, SocketError.DialError | E, Needs | R>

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
