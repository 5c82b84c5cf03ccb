import { Clock, Effect, type Scope } from "#effect"
import { expect, it } from "@effect/vitest"
import { Client, Connection, Listener, Service, Tls } from "effect-sockets"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"
import { authority, ca, identityFor, issue } from "../../../test/support/certificates.js"

const identity = identityFor("server")

/** Runs `client` on one host, beside a TLS echo on another that is 10 ms away. */
const beside = <A, E>(
  client: Effect.Effect<A, E, Client.Requirements | Scope.Scope>,
  options: Tls.ServerOptions = { identity }
) =>
  VirtualClock.run(Effect.scoped(Effect.gen(function*() {
    const sim = yield* SimNetwork.make({ seed: 7, latency: "10 millis", ca })
    const server = Effect.flatMap(
      Listener.listen("0.0.0.0:443"),
      ({ connections }) =>
        Service.serve(connections, Tls.handler((c) => Connection.pipe(c, c), options), { onError: () => Effect.void })
    )
    yield* Effect.forkScoped(Effect.provide(Effect.scoped(server), sim.host("server")))
    yield* Effect.sleep("1 second")
    return yield* Effect.provide(Effect.scoped(client), sim.host("client"))
  })))

const timed = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.gen(function*() {
    const start = yield* Clock.currentTimeMillis
    yield* effect
    return (yield* Clock.currentTimeMillis) - start
  })

it.live("a handshake takes one round trip, and trusts the network's ca by default", () =>
  beside(Effect.gen(function*() {
    const connection = yield* Client.connectToHost("server", 443)
    expect(yield* timed(Tls.client(connection, { serverName: "server" }))).toBe(20)
  })))

it.live("a server gives a silent client ten seconds", () =>
  beside(Effect.gen(function*() {
    const connection = yield* Client.connectToHost("server", 443)
    // The server accepts 10 ms after the client's connect ends, and its close takes as long to arrive.
    expect(yield* timed(connection.read)).toBe(10_020)
  })))

it.live("a weak key or signature is Insecure, which no waiver covers", () =>
  Effect.forEach([{ rsaBits: 1024 }, { digest: "sha1" }] as const, (weakness) =>
    beside(
      Effect.map(
        Effect.flip(Client.connectToHost("server", 443, { tls: { waive: ["Expired", "UnknownCa"] } })),
        (error) => expect(error).toMatchObject({ _tag: "BadCertificate", reasons: ["Insecure"] })
      ),
      // With its issuer's name, which must not earn it a root's allowance for its signature.
      { identity: issue(authority.commonName, { issuer: authority, names: ["server"], days: [-9, -1], ...weakness }) }
    )))
