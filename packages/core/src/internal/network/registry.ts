/** The value behind the `Network` tag: a driver, and the sockets that its Layer must close in the end. */
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import type * as Scope from "#effect/Scope"
import type { Capability, Driver } from "../../Driver.js"
import type { Info } from "../../Network.js"
import { Roster } from "../wait/roster.js"
import { Lingerers } from "./linger.js"

export class Registry implements Info {
  readonly driver: string
  readonly reason: string
  readonly capabilities: ReadonlySet<Capability>
  readonly sockets: Roster<{ close(): void }> = new Roster()
  released = false

  constructor(readonly source: Driver, readonly lingerers: Lingerers) {
    this.driver = source.name
    this.reason = source.reason
    this.capabilities = source.capabilities
  }

  readonly toJSON = (): unknown => ({ driver: this.driver, reason: this.reason, capabilities: [...this.capabilities] })
}

export const makeRegistry = (driver: Driver): Effect.Effect<Registry, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.map(Fibers.runtime(), (runtime) => new Registry(driver, new Lingerers(runtime))),
    (registry) =>
      Effect.suspend(() => {
        registry.released = true
        for (const socket of registry.sockets.members) socket.close()
        return registry.lingerers.release
      })
  )

/** Only `Network.make` builds the service, so its value is always a `Registry`. */
export const registryOf = (network: Info): Registry => network as Registry
