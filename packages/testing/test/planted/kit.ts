/** What the programs with planted bugs share: a server and a client that speak in lines. */
import { Effect, Option, Schedule, type Scope, Stream } from "#effect"
import { Client, Framing, Listener, Service } from "effect-sockets"
import type { SimNetwork } from "effect-sockets/testing"
import type { Sim } from "../scenario.js"

/** A scenario that has its bug unless it is `mended`. It checks that all of its work was done, and done right. */
export type Planted = (mended: boolean) => (sim: Sim) => Effect.Effect<unknown, unknown, Scope.Scope>

export const server = <R = never>(answer: (words: Array<string>) => Effect.Effect<string, never, R>) =>
  Effect.flatMap(Listener.listen(":7000"), ({ connections }) =>
    Service.serve(connections, (client) => {
      const lines = Framing.lines(client)
      return Stream.runForEach(
        lines.stream,
        (line) => Effect.flatMap(answer(line.split(" ")), (reply) => lines.write(reply))
      )
    }))

export const connect = (host: string) => Effect.map(Client.connectToHost(host, 7000), (c) => Framing.lines(c))

export const required = <A, E, R>(read: Effect.Effect<Option.Option<A>, E, R>) =>
  Effect.flatMap(read, (value) => Option.isSome(value) ? Effect.succeed(value.value) : Effect.fail("closed"))

export const persistently = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.orDie(Effect.retry(effect, Schedule.spaced("200 millis")))

export const askOnce = (host: string, line: string) =>
  Effect.flatMap(connect(host), (lines) => Effect.andThen(lines.write(line), required(lines.read))).pipe(
    Effect.scoped,
    Effect.timeout("1 second")
  )

export const ask = (host: string, line: string) => persistently(askOnce(host, line))

export const onHost = <A, E>(sim: Sim, host: string, effect: Effect.Effect<A, E, SimNetwork.Services | Scope.Scope>) =>
  Effect.provide(Effect.scoped(effect), sim.host(host))

/** Runs a workload on the hosts `a` and `b` at once. */
export const onBoth = <A, E>(
  sim: Sim,
  work: (name: string, index: number) => Effect.Effect<A, E, SimNetwork.Services | Scope.Scope>
) => Effect.forEach(["a", "b"], (name, index) => onHost(sim, name, work(name, index)), { concurrency: 2 })
