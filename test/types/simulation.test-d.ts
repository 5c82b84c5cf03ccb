import { Effect, type Fiber, type Layer, type Scope } from "#effect"
import type { Network, Resolver, SocketError, Tls } from "effect-sockets"
import { Seeds, SimNetwork, VirtualClock } from "effect-sockets/testing"
import { expectTypeOf, it } from "vitest"

type Invalid = SocketError.InvalidArgument
interface Other {
  readonly other: true
}
declare const sim: SimNetwork.SimNetwork
declare const program: Effect.Effect<1, "failed", Network.Network | Scope.Scope | Other>

it("a host provides what NodeNetwork does, and cannot fail", () => {
  expectTypeOf(SimNetwork.make()).toEqualTypeOf<Effect.Effect<SimNetwork.SimNetwork, Invalid>>()
  expectTypeOf(sim.host("a")).toEqualTypeOf<Layer.Layer<Network.Network | Resolver.Resolver | Tls.Tls>>()
  expectTypeOf(sim.start("a", program))
    .toEqualTypeOf<Effect.Effect<Fiber.Fiber<1, "failed">, never, Scope.Scope | Other>>()
  expectTypeOf(sim.partition("a", ["b"])).toEqualTypeOf<Effect.Effect<void, Invalid>>()
})

it("virtual time adds only Deadlock, and a seed search only its own failures", () => {
  expectTypeOf(VirtualClock.run(Effect.scoped(program)))
    .toEqualTypeOf<Effect.Effect<1, "failed" | VirtualClock.Deadlock, Network.Network | Other>>()
  expectTypeOf(VirtualClock.live(program)).toEqualTypeOf(program)
  expectTypeOf(Seeds.run(() => program))
    .toEqualTypeOf<Effect.Effect<void, Seeds.SeedFailed<"failed"> | Invalid, Network.Network | Other>>()
})
