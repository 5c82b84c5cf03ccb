/** A network of two hosts, `client` and `server`, and ways to watch it. */
import { Clock, Effect, Layer, type Scope, Stream } from "#effect"
import { it } from "@effect/vitest"
import { Connection, Datagram, Socket } from "effect-sockets"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"

export type Sim = SimNetwork.SimNetwork

export const serverIp = "10.0.0.2"

/** Runs a scenario in virtual time. */
export const simulate = <A, E>(options: SimNetwork.Options, body: (sim: Sim) => Effect.Effect<A, E, Scope.Scope>) =>
  VirtualClock.run(Effect.scoped(Effect.gen(function*() {
    const sim = yield* SimNetwork.make({ seed: 1, ...options })
    yield* sim.addHost("client")
    yield* sim.addHost("server")
    return yield* body(sim)
  })))

export const scenario = (
  name: string,
  options: SimNetwork.Options,
  body: (sim: Sim) => Effect.Effect<unknown, unknown, Scope.Scope>
) => it.live(name, () => simulate(options, body))

/** Runs an effect on a host. Its sockets last as long as the caller's scope. */
export const on = <A, E>(sim: Sim, name: string, effect: Effect.Effect<A, E, SimNetwork.Services | Scope.Scope>) =>
  Effect.flatMap(Layer.build(sim.host(name)), (services) => Effect.provide(effect, services))

export const listen = (sim: Sim, backlog?: number, address = ":80") =>
  on(
    sim,
    "server",
    Effect.tap(
      Socket.make({ family: "ipv6" }),
      (socket) => Effect.andThen(socket.bind(address), socket.listen({ backlog }))
    )
  )

export const dial = (sim: Sim, address = `${serverIp}:80`, from = "client") =>
  on(sim, from, Socket.make({ family: "ipv6" })).pipe(
    Effect.tap((socket) => socket.connect(address)),
    Effect.flatMap(Connection.fromSocket)
  )

/** The client's and the server's end of one connection. */
export const connected = (sim: Sim) =>
  Effect.gen(function*() {
    const listener = yield* listen(sim)
    const client = yield* dial(sim)
    const server = yield* Effect.flatMap(listener.accept, Connection.fromSocket)
    yield* listener.close
    return [client, server] as const
  })

/** A datagram socket of the client's that is connected to one of the server's. */
export const datagrams = (sim: Sim) =>
  Effect.all([
    on(sim, "client", Datagram.connect(`${serverIp}:53`)),
    on(sim, "server", Datagram.bind(":53", { socketOptions: { receiveBufferSize: 2 ** 24 } }))
  ])

export const text = (bytes: Uint8Array) => new TextDecoder().decode(bytes)

/** What arrives until a minute passes in silence. */
export const heard = (socket: Datagram.Datagram) =>
  Effect.map(
    Stream.runCollect(Stream.timeout(socket.messages, "1 minute")),
    (all) => [...all].map(({ payload }) => text(payload))
  )

/** The tag of an effect's failure, or `"ok"`, and the milliseconds that it took. */
export const timed = <A, E extends { readonly _tag: string }, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.gen(function*() {
    const start = yield* Clock.currentTimeMillis
    const outcome = yield* Effect.match(effect, { onFailure: (error): string => error._tag, onSuccess: () => "ok" })
    return [outcome, (yield* Clock.currentTimeMillis) - start] as const
  })
