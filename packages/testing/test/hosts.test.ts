import { Duration, Effect, Option } from "#effect"
import { timeoutTag } from "#effect/test/clock"
import { describe, expect, it } from "@effect/vitest"
import { Client, Datagram, Listener, Resolver, Service, type SocketError, Tls } from "effect-sockets"
import { SimNetwork } from "effect-sockets/testing"
import { ca, identityFor } from "../../../test/support/certificates.js"
import { connected, dial, listen, on, scenario, type Sim, text, timed } from "./scenario.js"

const resolver = (sim: Sim) => on(sim, "client", Resolver.Resolver)

describe("hosts", () => {
  scenario(
    "have an address of each family, or those that were chosen, and ports of their own",
    {},
    (sim) =>
      Effect.gen(function*() {
        yield* sim.addHost("old", { addresses: ["10.0.0.3"] })
        yield* sim.addHost("next")
        expect(yield* Effect.forEach(["client", "old", "NEXT."], (name) => sim.addresses(name)))
          .toEqual([["10.0.0.1", "fd00::1"], ["10.0.0.3"], ["10.0.0.4", "fd00::4"]])
        yield* listen(sim)
        yield* on(sim, "old", Listener.listen(":80"))
        expect(yield* timed(listen(sim))).toEqual(["AddressInUse", 0])
        expect(yield* timed(dial(sim, "[fd00::2]:80", "old"))).toEqual(["NetworkUnreachable", 0])
      })
  )

  scenario("have at most one connection between two addresses", {}, (sim) =>
    Effect.gen(function*() {
      yield* listen(sim)
      const fromOnePort = timed(on(sim, "client", Client.connect("10.0.0.2:80", { localAddress: "10.0.0.1:5000" })))
      expect(yield* Effect.all([fromOnePort, fromOnePort])).toEqual([["ok", 0], ["AddressNotAvailable", 0]])
    }))

  scenario("cannot be reached on a port that is bound to their loopback", {}, (sim) =>
    Effect.gen(function*() {
      yield* listen(sim, 1, "127.0.0.1:80")
      expect(yield* timed(dial(sim))).toEqual(["ConnectionRefused", 0])
    }))

  scenario(
    "trust the network's roots for TLS, given as bytes",
    { ca: Buffer.from(ca), latency: 10 },
    (sim) =>
      Effect.gen(function*() {
        const greet = Tls.handler((c) => c.write("hi"), { identity: identityFor("server") })
        yield* sim.start(
          "server",
          Effect.flatMap(Listener.listen(":443"), ({ connections }) => Service.serve(connections, greet))
        )
        const connection = yield* on(sim, "client", Client.connect("server:443", { tls: true }))
        expect(text(yield* connection.readExactly(2))).toBe("hi")
      })
  )
})

describe("the leak check", () => {
  scenario(
    "lists open sockets by host, and neither those that linger nor clients in a backlog",
    { latency: 10 },
    (sim) =>
      Effect.gen(function*() {
        const [client, server] = yield* connected(sim)
        yield* Effect.scoped(Effect.gen(function*() {
          yield* Effect.all([
            listen(sim),
            dial(sim),
            on(sim, "client", Datagram.bind("127.0.0.1:53")),
            Effect.sleep(10)
          ])
          yield* Effect.andThen(client.write("lingers"), client.close)
          expect(
            (yield* sim.openSockets).map(({ host, localAddress, state, type }) =>
              `${host} ${type} ${state} ${localAddress.toString()}`
            )
          ).toEqual([
            "server stream connected 10.0.0.2:80",
            "server stream listening [::]:80",
            "client stream connected 10.0.0.1:32769",
            "client datagram open 127.0.0.1:53"
          ])
        }))
        yield* server.close
        expect(yield* sim.openSockets).toEqual([])
      })
  )

  scenario("finds a socket that was reset before it was accepted", {}, (sim) =>
    Effect.gen(function*() {
      const listener = yield* listen(sim)
      yield* (yield* dial(sim)).socket.abort
      yield* Effect.andThen(listener.accept, listener.close)
      expect(yield* sim.openSockets).toMatchObject([{ host: "server", state: "open" }])
    }))
})

describe("names", () => {
  scenario("hosts and localhost resolve by themselves, and nothing else does", {}, (sim) =>
    Effect.gen(function*() {
      const { lookup, lookupPort, lookupSrv } = yield* resolver(sim)
      expect(yield* Effect.all([lookup("Server.", "ipv4"), lookup("server", "ipv6"), lookup("localhost", "ipv6")]))
        .toEqual([["10.0.0.2"], ["fd00::2"], ["::1"]])
      expect(yield* Effect.all([timed(lookup("nobody", "ipv4")), timed(lookupSrv("server"))])).toEqual([
        ["NameNotFound", 0],
        ["NameNotFound", 0]
      ])
      yield* sim.dns.setPort("ours", 7000)
      expect(yield* Effect.forEach(["https", "ours", "constructor"], (name) => lookupPort(name, "tcp")))
        .toEqual([Option.some(443), Option.some(7000), Option.none()])
    }))

  scenario(
    "a test sets answers, delays and failures, for one kind of record or all, and counts look-ups",
    {},
    (sim) =>
      Effect.gen(function*() {
        const { lookup, lookupSrv } = yield* resolver(sim)
        const srv = [{ target: "server", port: 1, priority: 2, weight: 3 }]
        yield* sim.dns.set("server", { addresses: ["192.0.2.1", "2001:db8::1", "192.0.2.2"], srv, delay: 30 })
        yield* sim.dns.set("server", { only: "AAAA", failure: "ResolverFailure", delay: "5 seconds" })
        expect([yield* lookup("server", "ipv4"), yield* lookupSrv("server")]).toEqual([["192.0.2.1", "192.0.2.2"], srv])
        expect(yield* Effect.forEach(["ipv4", "ipv6"] as const, (family) => timed(lookup("server", family)))).toEqual([
          ["ok", 30],
          ["ResolverFailure", 5000]
        ])
        yield* sim.dns.set("server", { delay: Duration.infinity })
        expect(yield* timed(Effect.timeout(lookup("server", "ipv4"), "1 day"))).toEqual([
          timeoutTag,
          86_400_000
        ])
        yield* sim.dns.clear("server")
        expect(yield* lookup("server", "ipv4")).toEqual(["10.0.0.2"])
        expect([yield* sim.dns.count("server"), yield* sim.dns.count("server", "A")]).toEqual([6, 4])
      })
  )
})

describe("bad input", () => {
  const make = SimNetwork.make
  const cases: ReadonlyArray<readonly [RegExp, (sim: Sim) => Effect.Effect<unknown, SocketError.InvalidArgument>]> = [
    [/no host "sever" \(hosts: client, server\)/, (sim) => sim.partition("client", ["server", "sever"])],
    [/no host "10.9.9.9"/, (sim) => sim.hold("10.9.9.9", "server")],
    [/no host "nobody"/, (sim) => sim.crash("nobody")],
    [/no host "nobody"/, (sim) => sim.restart("nobody")],
    [/no host "nobody"/, (sim) => sim.fail("nobody", "open", "EMFILE")],
    [/already a host "Server"/, (sim) => sim.addHost("Server")],
    [/10.0.0.2 already belongs to "server"/, (sim) => sim.addHost("twin", { addresses: ["10.0.0.2"] })],
    [/127.0.0.2 cannot be/, (sim) => sim.addHost("inner", { addresses: ["127.0.0.2"] })],
    [/"ten" is not an IP address/, (sim) => sim.addHost("odd", { addresses: ["ten"] })],
    [/loss must be a probability from 0 to 1, not 10/, () => make({ loss: 10 })],
    [/split must be .* not -0.1/, (sim) => sim.setConditions({ latency: 5, split: -0.1 })],
    [/duplication must be .* not NaN/, (sim) => sim.setLink("client", "server", { latency: 5, duplication: NaN })],
    [/latency must be .* not -5/, () => make({ latency: -5 })],
    [/latency must be .* not "-5 millis"/, () => make({ latency: "-5 millis" })],
    [/jitter must be finite/, () => make({ jitter: Duration.infinity })],
    [/bandwidth must be .* not 0/, () => make({ bandwidth: 0 })],
    [/no condition "latancy"/, () => make({ latancy: 5 } as SimNetwork.Options)],
    [/seed must be .* not 0.5/, () => make({ seed: 0.5 })],
    [/maxEvents must be .* not 0/, () => make({ trace: { maxEvents: 0 } })],
    [/errno must be .* not "EAGAIN"/, (sim) => sim.fail("client", "send", "EAGAIN")],
    [/call must be .* not "write"/, (sim) => sim.fail("client", "write" as "send", "EPIPE")],
    [/times must be .* not 0/, (sim) => sim.fail("client", "connect", "EPIPE", { times: 0 })],
    [/delay must be .* not -1/, (sim) => sim.dns.set("server", { delay: -1 })],
    [
      /port must be .* not 70000/,
      (sim) => sim.dns.set("s", { srv: [{ target: "t", port: 70000, priority: 0, weight: 0 }] })
    ]
  ]

  scenario("is named, and changes nothing", {}, (sim) =>
    Effect.gen(function*() {
      for (const [message, call] of cases) {
        const error = yield* Effect.flip(call(sim))
        expect([error._tag, error.message]).toEqual(["InvalidArgument", expect.stringMatching(message)])
      }
      yield* listen(sim)
      expect(yield* timed(dial(sim))).toEqual(["ok", 0])
    }))

  it.effect("does not include a large or a negative seed", () =>
    Effect.forEach([-1, 2 ** 50], (seed) => Effect.map(make({ seed }), (sim) => expect(sim.seed).toBe(seed))))
})
