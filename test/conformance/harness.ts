import { Effect, type Scope } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { type Driver, Network, type Resolver, type Tls } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"
import { join } from "node:path"
import { temporaryDirectory } from "../support/processes.js"

export type DriverName = "native" | "portable" | "simulated"
type Test = Effect.Effect<unknown, unknown, Network.Network | Resolver.Resolver | Tls.Tls | Scope.Scope>

const runners: Record<DriverName, (test: Test) => Effect.Effect<unknown, unknown>> = {
  native: (test) => Effect.provide(Effect.scoped(test), NodeNetwork.layerNative),
  portable: (test) => Effect.provide(Effect.scoped(test), NodeNetwork.layerPortable),
  simulated: (test) =>
    VirtualClock.run(Effect.scoped(Effect.flatMap(
      SimNetwork.make({ seed: 1 }),
      (sim) => Effect.provide(Effect.scoped(test), sim.host("local"))
    )))
}

/** Declares the same tests for each driver. Use only loopback addresses: two of the drivers are real. */
export const onEachDriver = (
  name: string,
  suite: (test: (name: string, body: () => Test) => void, driver: DriverName) => void
) => {
  for (const driver of ["native", "portable", "simulated"] as const) {
    describe(`${name} [${driver}]`, () =>
      suite((name, body) => it.live(name, () => runners[driver](Effect.suspend(body))), driver))
  }
}

/** Whether the driver under test declares a capability. Where it does not, assert what it does instead. */
export const can = (capability: Driver.Capability) =>
  Effect.map(Network.Network, ({ capabilities }) => capabilities.has(capability))

/** Whether the sockets are those of Deno's `node:net` and `node:dgram`, whose gaps docs/drivers.md lists. */
export const portableOnDeno = Effect.map(
  Network.Network,
  ({ driver }) => driver === "portable" && "deno" in process.versions
)

/** Runs a test that needs an IPv6-only listener. Deno has none, and must say so. */
export const needingIpv6Only = <A, E, R>(test: Effect.Effect<A, E, R>) =>
  Effect.gen(function*() {
    if (!(yield* portableOnDeno)) return void (yield* test)
    const message: unknown = expect.stringMatching(/ipv6Only.*Deno/)
    expect(yield* Effect.flip(test)).toMatchObject({ _tag: "Unsupported", message })
  })

/** A fresh path for a socket file, in a directory that goes with the scope. */
export const socketPath = Effect.map(temporaryDirectory, (directory) => join(directory, "a.sock"))
