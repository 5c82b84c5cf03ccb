/** The service that every socket comes from. `NodeNetwork.layer` and a simulated host each provide one. */
import * as Context from "#effect/Context"
import type * as Effect from "#effect/Effect"
import type * as Scope from "#effect/Scope"
import type { Capability, Driver } from "./Driver.js"
import { makeRegistry } from "./internal/network/registry.js"

/** Which driver a program got, why, and what it can do. */
export interface Info {
  /** `native`, `portable` or `simulated`, or the name of a driver of your own. */
  readonly driver: string
  readonly reason: string
  readonly capabilities: ReadonlySet<Capability>
}

/** The tag of the service. `yield* Network.Network` gives its `Info`. */
export class Network extends Context.Service<Network, Info>()("effect-sockets/Network") {}

/**
 * Builds the service on a driver; there is no other way to make one. When the scope ends, every socket that is still
 * open or lingering is closed at once.
 */
export const make = (driver: Driver): Effect.Effect<Info, never, Scope.Scope> => makeRegistry(driver)
