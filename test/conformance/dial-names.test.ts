/** How a dial and `Endpoint.resolve` ask a resolver. `interop/system-names` compares the system's with Node. */
import { Effect } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Client, Endpoint, Resolver, SocketError } from "effect-sockets"
import { echo, serve } from "../support/servers.js"
import { simulate, timeline } from "./dial-world.js"
import { onEachDriver } from "./harness.js"

onEachDriver("names", (test) => {
  test("a name under localhost is loopback", () =>
    Effect.gen(function*() {
      const { port } = yield* serve(echo, "127.0.0.1:0")
      expect((yield* Client.connectToHost("App.localhost.", port)).remoteAddress.host).toBe("127.0.0.1")
      expect((yield* Endpoint.resolve("a.b.localhost:1")).map(String)).toEqual(["127.0.0.1:1", "[::1]:1"])
    }))

  test("a wrapper's lookup is never bypassed", () =>
    Effect.gen(function*() {
      const { port } = yield* serve(echo, "127.0.0.1:0")
      const lookup = (name: string) => Effect.fail(new SocketError.ResolverFailure({ operation: "ask", target: name }))
      const wrapped = Effect.provideService(Resolver.Resolver, { ...yield* Resolver.Resolver, lookup })
      expect((yield* Effect.flip(wrapped(Client.connectToHost("localhost", port))))._tag).toBe("ResolverFailure")
      expect((yield* Effect.flip(wrapped(Endpoint.resolve("localhost:1"))))._tag).toBe("ResolverFailure")
    }))
})

describe("a resolver with bothFamilies", () => {
  const answering = (addresses: ReadonlyArray<string>) => <A, E, R>(effect: Effect.Effect<A, E, R>) =>
    Effect.flatMap(Resolver.Resolver, (usual) =>
      Effect.provideService(effect, Resolver.Resolver, {
        ...usual,
        bothFamilies: { insteadOf: usual.lookup, lookup: () => Effect.succeed(addresses) }
      }))

  it.live.each([
    [["192.0.2.1", "192.0.2.2", "fd09::1", "fd09::2"], ["192.0.2.1", "fd09::1", "192.0.2.2", "fd09::2"]],
    [["fd09::2", "fd09::1", "nonsense", "fd09::2", "192.0.2.1"], ["fd09::2", "192.0.2.1", "fd09::1"]]
  ])(
    "has its first address tried first, and then the families in turn: %j",
    ([answer, order]) =>
      simulate((sim) =>
        Effect.gen(function*() {
          yield* sim.addHost("far", { addresses: ["192.0.2.1", "192.0.2.2", "fd09::1", "fd09::2"] })
          yield* sim.partition("client", "far")
          const { connects } = yield* timeline((client) => client.connect("a.test:80", { timeout: 2000 })).pipe(
            answering(answer!)
          )
          expect(connects).toEqual(order!.map((host, index) => `${host} at ${index * 250}`))
        })
      )
  )

  it.live("is asked through lookup for one family, and gives Endpoint.resolve IPv4 first", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        yield* sim.dns.set("a.test", { addresses: ["192.0.2.9"] })
        expect((yield* Endpoint.resolve("a.test:1")).map(String)).toEqual(["192.0.2.1:1", "[fd09::1]:1"])
        expect((yield* Endpoint.resolve("a.test:1", { family: "ipv4" })).map(String)).toEqual(["192.0.2.9:1"])
        const { connects } = yield* timeline((client) => client.connect("a.test:80", { family: "ipv4", timeout: 9 }))
        expect(connects).toEqual(["192.0.2.9 at 0"])
      }).pipe(answering(["fd09::1", "192.0.2.1"]))
    ))
})

it.live("a resolver is given an SRV target with no final dot, and can tell that it is absolute", () =>
  simulate((sim) =>
    Effect.gen(function*() {
      yield* sim.dns.set("_db._tcp.corp.test", { srv: [{ target: "A.test.", port: 1, priority: 0, weight: 0 }] })
      const usual = yield* Resolver.Resolver
      const asked: Array<string> = []
      const lookup: typeof usual.lookup = (name, family) =>
        Effect.flatMap(Resolver.isAbsolute(name), (absolute) => {
          asked.push(`${name} ${absolute}`)
          return usual.lookup(name, family)
        })
      const client = Client.make({ family: "ipv4" })
      const dials = [
        client.connectToService("corp.test", "db"),
        client.connect("a.test:1"),
        client.connect("a.test.:1")
      ]
      yield* Effect.provideService(Effect.forEach(dials, Effect.flip), Resolver.Resolver, { ...usual, lookup })
      expect(asked).toEqual(["A.test true", "a.test false", "a.test. true"])
    })
  ))

it.live("the simulator counts no query for a name under localhost", () =>
  simulate((sim) =>
    Effect.map(
      Effect.andThen(Endpoint.resolve("app.localhost:1"), sim.dns.count("app.localhost")),
      (count) => expect(count).toBe(0)
    )
  ))
