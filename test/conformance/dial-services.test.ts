/** SRV records (RFC 2782), at exact virtual times. */
import { Effect, Metric } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Client, ProxyResolver, Resolver, SocketMetrics, Tls } from "effect-sockets"
import type { SimNetwork } from "effect-sockets/testing"
import { identityFor } from "../support/certificates.js"
import { echo } from "../support/servers.js"
import { socksServer } from "../support/socks.js"
import { outcomeOf } from "./connected.js"
import { serveOn, simulate, timeline } from "./dial-world.js"

const name = "_chat._tcp.corp.test"
const record = (target: string, priority: number, weight = 0) => ({ target, port: 80, priority, weight })

/** Priority 10 refuses at both of its addresses, and priority 20 has nothing listening yet. */
const arrange = (sim: SimNetwork.SimNetwork) =>
  Effect.all([
    sim.addHost("first.test", { addresses: ["192.0.2.1", "192.0.2.2"] }),
    sim.addHost("second.test", { addresses: ["192.0.2.3"] }),
    sim.dns.set(name, { srv: [record("second.test.", 20), record("first.test.", 10)], delay: 5 })
  ])

/** The hosts that a dial asks its proxy resolver about, which are all of the targets, in order. */
const targets = Effect.gen(function*() {
  const asked: Array<string> = []
  const lookup = (uri: string) => Effect.as(Effect.sync(() => asked.push(new URL(uri).hostname)), [])
  yield* Effect.flip(Client.connectToService("corp.test", "chat", { proxyResolver: { lookup } }))
  return asked
})

describe("connectToService", () => {
  it.live("tries every address of one priority before the next", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        yield* Effect.andThen(arrange(sim), serveOn(sim, "second.test", 80))
        expect(yield* timeline((client) => client.connectToService("corp.test", "chat"))).toEqual({
          connects: ["192.0.2.1 at 5", "192.0.2.2 at 25", "192.0.2.3 at 45"],
          end: "192.0.2.3 at 65"
        })
      }), { latency: 10 }))

  it.live("leaves a silent target after attemptTimeout", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        yield* Effect.all([arrange(sim), serveOn(sim, "second.test", 80), sim.partition("client", "first.test")])
        expect(
          (yield* timeline((client) => client.connectToService("corp.test", "chat", { attemptTimeout: 1000 }))).end
        )
          .toBe("192.0.2.3 at 1255")
      })
    ))

  it.live("fails over through a proxy, which is chosen by the service's name", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        yield* Effect.andThen(arrange(sim), serveOn(sim, "second.test", 80))
        const { requests, uri } = yield* socksServer()
        const proxyResolver = yield* ProxyResolver.make({ uriProxies: { chat: uri } })
        const { destination } = yield* Client.connectToService("corp.test", "chat", { proxyResolver })
        expect(destination).toEqual({ scheme: "chat", host: "second.test", port: 80 })
        expect(requests.map(({ host }) => host)).toEqual(["first.test", "second.test"])
      })
    ))

  it.live("TLS checks the domain that was asked for, not the target", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        yield* arrange(sim)
        yield* serveOn(sim, "first.test", 80, Tls.handler(echo, { identity: identityFor("first.test") }))
        const dial = Client.connectToService("corp.test", "chat", { tls: true })
        expect(yield* Effect.flip(dial)).toMatchObject({ _tag: "BadCertificate", reasons: ["BadIdentity"] })
        yield* serveOn(sim, "second.test", 80, Tls.handler(echo, { identity: identityFor("corp.test") }))
        expect((yield* dial).remoteAddress.host).toBe("192.0.2.3")
      })
    ))

  it.live("orders one priority in proportion to weight, with weight 0 first rarely but not never", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        const share = (srv: ReadonlyArray<Resolver.SrvRecord>, host: string) =>
          Effect.andThen(sim.dns.set(name, { srv }), Effect.replicateEffect(targets, 400)).pipe(
            Effect.map((orders) => orders.filter(([first]) => first === host).length / orders.length)
          )
        expect(yield* share([record("a", 1, 10), record("b", 1, 30), record("c", 2, 999)], "b")).toBeCloseTo(0.75, 1)
        expect(yield* share([record("a", 1), record("b", 1)], "b")).toBeCloseTo(0.5, 1)
        const rarely = yield* share([record("a", 1, 0), record("b", 1, 1)], "a")
        expect([rarely > 0, rarely < 0.05]).toEqual([true, true])
      })
    ))

  it.live("tries 32 targets at most, and none that is no host name", () =>
    simulate(() =>
      Effect.gen(function*() {
        const given = (records: ReadonlyArray<Resolver.SrvRecord>) =>
          Effect.updateService(targets, Resolver.Resolver, (r) => ({ ...r, lookupSrv: () => Effect.succeed(records) }))
        const hosts = Array.from({ length: 33 }, (_, index) => `h${index}`)
        for (const count of [32, 33]) {
          expect(yield* given(hosts.slice(0, count).map((host, index) => record(host, index)))).toEqual(
            hosts.slice(0, 32)
          )
        }
        expect(yield* given([record("a\r\nb", 1), record(".", 2), record("good", 3)])).toEqual(["good"])
      })
    ))

  it.live("keeps every attempt in its error, and shows 16 in the message", () =>
    simulate((sim) =>
      Effect.forEach(
        [[16, /h15.*$/], [17, /h15.*\n {2}and 1 more$/]] as const,
        ([length, ending]) =>
          Effect.gen(function*() {
            yield* sim.dns.set(name, { srv: Array.from({ length }, (_, index) => record(`h${index}`, index)) })
            const { attempts, message } = yield* Effect.flip(Client.connectToService("corp.test", "chat"))
            expect(attempts).toHaveLength(length)
            expect(message).toMatch(ending)
          })
      )
    ))

  it.live("counts each look-up that fails an attempt, and not a family that a name merely lacks", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        const counts = Effect.map(
          Metric.value(SocketMetrics.errors),
          ({ occurrences }) => ["NameNotFound", "ResolverFailure"].map((tag) => occurrences.get(tag) ?? 0)
        )
        yield* Effect.andThen(arrange(sim), serveOn(sim, "second.test", 80))
        const before = yield* counts
        const added = Effect.map(counts, (now) => now.map((count, index) => count - before[index]!))
        yield* sim.dns.set(name, { srv: [record("nobody.test", 10), record("second.test", 20)] })
        yield* Client.connectToService("corp.test", "chat")
        expect(yield* added).toEqual([1, 0])
        yield* sim.dns.set(name, { failure: "ResolverFailure" })
        yield* Effect.flip(Client.connectToService("corp.test", "chat"))
        expect(yield* added).toEqual([1, 1])
      })
    ))

  it.live("falls back to the domain only when there is no record, and the service has a port", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        yield* serveOn(sim, "corp.test", 5222)
        const dial = outcomeOf(Client.connectToService("corp.test", "chat"))
        expect(yield* dial).toBe("NameNotFound")
        yield* sim.dns.setPort("chat", 5222)
        expect(yield* dial).toBe("succeeded")
        yield* sim.dns.set(name, { srv: [record(".", 0)] })
        expect(yield* dial).toBe("NameNotFound")
        yield* sim.dns.set(name, { failure: "ResolverFailure" })
        expect(yield* dial).toBe("ResolverFailure")
      })
    ))
})
