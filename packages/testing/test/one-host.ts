import { Effect, type Scope } from "#effect"
import { expect } from "@effect/vitest"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"

/** Runs a test on a host of its own, and checks that it leaves no socket open. */
export const onHost = <A, E>(
  test: (sim: SimNetwork.SimNetwork) => Effect.Effect<A, E, SimNetwork.Services | Scope.Scope>
) =>
  VirtualClock.run(Effect.scoped(Effect.flatMap(SimNetwork.make({ seed: 1 }), (sim) =>
    Effect.scoped(test(sim)).pipe(
      Effect.tap(Effect.map(sim.openSockets, (open) => expect(open).toEqual([]))),
      Effect.provide(sim.host("a"))
    ))))
