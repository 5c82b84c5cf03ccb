/** A simulated network for tests of dialling. The test itself runs on the host `client`. */
import { Clock, Effect, type Scope } from "#effect"
import { Client, type Connection } from "effect-sockets"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"
import { ca } from "../support/certificates.js"
import { echo, serve } from "../support/servers.js"

type Needs = SimNetwork.Services | Scope.Scope

export const simulate = <A, E>(
  test: (sim: SimNetwork.SimNetwork) => Effect.Effect<A, E, Needs>,
  options: SimNetwork.Options = {}
) =>
  VirtualClock.run(Effect.scoped(Effect.flatMap(
    SimNetwork.make({ seed: 1, ca, ...options }),
    (sim) => Effect.provide(Effect.scoped(test(sim)), sim.host("client"))
  )))

/** Serves a port of a host, in both families. */
export const serveOn = (
  sim: SimNetwork.SimNetwork,
  host: string,
  port: number,
  handle: (connection: Connection.Connection) => Effect.Effect<unknown, unknown, Needs> = echo
) => sim.start(host, Effect.andThen(serve(handle, `[::]:${port}`), Effect.never))

export const clientSockets = (sim: SimNetwork.SimNetwork) =>
  Effect.map(sim.openSockets, (sockets) => sockets.filter(({ host }) => host === "client"))

/** Runs a dial, and tells when each connect began and when and how the dial ended, in milliseconds from its start. */
export const timeline = (dial: (client: Client.Client) => Client.Dial) =>
  Effect.gen(function*() {
    const start = yield* Clock.currentTimeMillis
    const now = Effect.map(Clock.currentTimeMillis, (time) => time - start)
    const connects: Array<string> = []
    const onEvent = (event: Client.Event) =>
      Effect.map(now, (time) => event._tag === "Connecting" && connects.push(`${event.address.host} at ${time}`))
    const outcome = yield* Effect.match(dial(Client.make({ onEvent })), {
      onFailure: (error) => `${error._tag} in ${error.phase}`,
      onSuccess: ({ remoteAddress }) => remoteAddress.host
    })
    return { connects, end: `${outcome} at ${yield* now}` }
  })
