/** Happy Eyeballs and the time-outs, at exact virtual times. */
import { Clock, Duration, Effect, Fiber, Option } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Client, ProxyResolver, Resolver, SocketError, Tls } from "effect-sockets"
import type { SimNetwork } from "effect-sockets/testing"
import { identityFor, wrongName } from "../support/certificates.js"
import { echo } from "../support/servers.js"
import { outcomeOf, readText } from "./connected.js"
import { clientSockets, serveOn, simulate, timeline } from "./dial-world.js"
import { hex, recorder, through } from "./dials.js"

/** What an address does with a connect, and after how many milliseconds. */
type Behaviour = readonly ["accepts" | "refuses", number] | "silent"

const [a4, b4, c4, a6, b6] = ["192.0.2.1", "192.0.2.2", "192.0.2.3", "2001:db8::1", "2001:db8::2"] as const

/** Gives `name.test` these addresses, in order, each on a host of its own. */
const arrange = (sim: SimNetwork.SimNetwork, addresses: Record<string, Behaviour>) =>
  Effect.gen(function*() {
    for (const [index, [address, behaviour]] of Object.entries(addresses).entries()) {
      const host = `host${index}`
      yield* sim.addHost(host, { addresses: [address] })
      if (behaviour === "silent") yield* sim.partition("client", host)
      else yield* sim.setLink("client", host, { latency: behaviour[1] / 2 })
      if (behaviour[0] === "accepts") yield* serveOn(sim, host, 80)
    }
    yield* sim.dns.set("name.test", { addresses: Object.keys(addresses) })
  })

interface Case {
  readonly addresses: Record<string, Behaviour>
  readonly answers?: Partial<Record<"A" | "AAAA", number>>
  readonly options?: Client.Options
  readonly connects: ReadonlyArray<string>
  readonly end: string
}

const cases: Record<string, Case> = {
  "a quick first address is the only one tried": {
    addresses: { [a4]: ["accepts", 100], [b4]: ["accepts", 2] },
    connects: [`${a4} at 0`],
    end: `${a4} at 100`
  },
  "a slow first address stays alive, and wins over an unreachable second": {
    addresses: { [a4]: ["accepts", 400], [b4]: "silent" },
    connects: [`${a4} at 0`, `${b4} at 250`],
    end: `${a4} at 400`
  },
  "a quick second address overtakes the first": {
    addresses: { [a4]: ["accepts", 400], [b4]: ["accepts", 20] },
    connects: [`${a4} at 0`, `${b4} at 250`],
    end: `${b4} at 270`
  },
  "two that connect in the same instant give one connection": {
    addresses: { [a4]: ["accepts", 300], [b4]: ["accepts", 50] },
    connects: [`${a4} at 0`, `${b4} at 250`],
    end: `${a4} at 300`
  },
  "a failure starts the next address at once": {
    addresses: { [a4]: ["refuses", 40], [b4]: "silent", [c4]: ["accepts", 10] },
    connects: [`${a4} at 0`, `${b4} at 40`, `${c4} at 290`],
    end: `${c4} at 300`
  },
  "the families take turns, IPv6 first": {
    addresses: { [a4]: "silent", [b4]: "silent", [c4]: ["accepts", 2], [a6]: "silent", [b6]: "silent" },
    options: { attemptDelay: 100 },
    connects: [`${a6} at 0`, `${a4} at 100`, `${b6} at 200`, `${b4} at 300`, `${c4} at 400`],
    end: `${c4} at 402`
  },
  "an IPv6 answer is used at once": {
    addresses: { [a4]: ["accepts", 2], [a6]: ["accepts", 2] },
    answers: { A: 5000, AAAA: 10 },
    connects: [`${a6} at 10`],
    end: `${a6} at 12`
  },
  "an IPv6 answer within 50 ms of the IPv4 one still goes first": {
    addresses: { [a4]: ["accepts", 2], [a6]: ["accepts", 2] },
    answers: { A: 10, AAAA: 59 },
    connects: [`${a6} at 59`],
    end: `${a6} at 61`
  },
  "an IPv4 answer waits 50 ms and no more": {
    addresses: { [a4]: ["accepts", 2], [a6]: ["accepts", 2] },
    answers: { A: 10, AAAA: Infinity },
    connects: [`${a4} at 60`],
    end: `${a4} at 62`
  },
  "a late answer joins the race": {
    addresses: { [a4]: "silent", [b4]: "silent", [a6]: ["accepts", 2] },
    answers: { AAAA: 200 },
    connects: [`${a4} at 50`, `${a6} at 300`],
    end: `${a6} at 302`
  },
  "a late answer is awaited when all else has failed": {
    addresses: { [a4]: ["refuses", 2], [a6]: ["accepts", 2] },
    answers: { AAAA: 900 },
    connects: [`${a4} at 50`, `${a6} at 900`],
    end: `${a6} at 902`
  },
  "a family keeps the other out, and does not wait for it": {
    addresses: { [a4]: ["accepts", 2], [a6]: ["accepts", 2] },
    answers: { AAAA: Infinity },
    options: { family: "ipv4" },
    connects: [`${a4} at 0`],
    end: `${a4} at 2`
  },
  "a local address chooses the family": {
    addresses: { [a4]: ["accepts", 2], [a6]: ["accepts", 2] },
    options: { localAddress: "0.0.0.0:0" },
    connects: [`${a4} at 0`],
    end: `${a4} at 2`
  },
  "attemptTimeout holds for each attempt": {
    addresses: { [a4]: "silent", [b4]: "silent" },
    options: { attemptTimeout: "1 second" },
    connects: [`${a4} at 0`, `${b4} at 250`],
    end: "TimedOut in connect at 1250"
  },
  "timeout holds for the whole call, look-up included": {
    addresses: { [a4]: "silent", [b4]: "silent" },
    answers: { A: 600 },
    options: { timeout: "1 second" },
    connects: [`${a4} at 600`, `${b4} at 850`],
    end: "TimedOut in connect at 1000"
  },
  "of two failures that got as far, the later is reported": {
    addresses: { [a4]: "silent", [b4]: ["refuses", 2] },
    options: { attemptTimeout: "1 second" },
    connects: [`${a4} at 0`, `${b4} at 250`],
    end: "TimedOut in connect at 1000"
  }
}

describe("racing", () => {
  for (const [name, { addresses, answers = {}, connects, end, options }] of Object.entries(cases)) {
    it.live(name, () =>
      simulate((sim) =>
        Effect.gen(function*() {
          yield* arrange(sim, addresses)
          for (const only of ["A", "AAAA"] as const) {
            yield* sim.dns.set("name.test", { only, addresses: Object.keys(addresses), delay: answers[only] ?? 0 })
          }
          expect(yield* timeline((client) => client.connect("name.test:80", options))).toEqual({ connects, end })
          expect(yield* clientSockets(sim)).toHaveLength(end.startsWith("TimedOut") ? 0 : 1)
        })
      ))
  }

  it.live("when all addresses refuse, one error lists each address, phase and cause", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        yield* arrange(sim, { [a4]: ["refuses", 2], [a6]: ["refuses", 2] })
        const error = yield* Effect.flip(Client.connect("name.test:80"))
        expect(error.attempts?.map(({ address, error, phase }) => [address?.host, phase, error._tag]))
          .toEqual([[a6, "connect", "ConnectionRefused"], [a4, "connect", "ConnectionRefused"]])
        expect(error.message.split("\n")).toEqual([
          `connect name.test:80: connection refused: connecting to ${a4}:80`,
          `  [connect] connect name.test:80: connection refused: connecting to [${a6}]:80`,
          `  [connect] connect name.test:80: connection refused: connecting to ${a4}:80`
        ])
      })
    ))

  it.live("a refusal outranks a later attempt that never left the host", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        yield* arrange(sim, { [a6]: ["refuses", 2], [a4]: ["accepts", 2] })
        yield* sim.fail("client", "connect", "ENETUNREACH", { address: a4 })
        expect(yield* outcomeOf(Client.connect("name.test:80"))).toBe("ConnectionRefused")
      })
    ))

  it.live("handshakes take turns, and one that fails gives way to the next address", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        yield* arrange(sim, { [a4]: ["refuses", 300], [b4]: ["refuses", 100], [c4]: ["refuses", 2] })
        yield* serveOn(sim, "host0", 80, Tls.handler(echo, { identity: wrongName }))
        const failed = yield* Effect.flip(Client.connect("name.test:80", { tls: true }))
        expect(failed).toMatchObject({ _tag: "BadCertificate", phase: "tls", attempts: { length: 3 } })

        yield* serveOn(sim, "host1", 80, Tls.handler(echo, { identity: identityFor("name.test") }))
        const { onEvent, tags } = recorder()
        expect((yield* Client.connect("name.test:80", { tls: true, onEvent })).remoteAddress.host).toBe(b4)
        expect(tags.slice(2).join(" "))
          .toBe("Connecting Connecting Connected TlsHandshaking Connected TlsHandshaking TlsHandshaked Complete")
        expect(yield* clientSockets(sim)).toHaveLength(1)
      })
    ))

  it.live("only 32 addresses of a family are tried, and what is no address is passed over", () =>
    simulate(() =>
      Effect.forEach([32, 33], (count) =>
        Effect.gen(function*() {
          const answers = Array.from({ length: count }, (_, index) => `127.0.0.${index + 1}`)
          const lookup = (_: string, family: string) => Effect.succeed(family === "ipv4" ? answers : ["x", "127.0.0.1"])
          const dial = Effect.updateService(Client.connect("name.test:80"), Resolver.Resolver, (r) => ({
            ...r,
            lookup
          }))
          expect((yield* Effect.flip(dial)).attempts).toHaveLength(32)
        }))
    ))
})

it.live("a dial to an address stops at the lesser of its two time-outs, and keeps neither", () =>
  simulate((sim) =>
    Effect.gen(function*() {
      yield* arrange(sim, { [a4]: ["accepts", 400] })
      const dial = (options: Client.Options) => Effect.timed(outcomeOf(Client.connect(`${a4}:80`, options)))
      expect(yield* dial({ timeout: 300 })).toEqual([Duration.millis(300), "TimedOut"])
      expect(yield* dial({ timeout: 300, attemptTimeout: 100 })).toEqual([Duration.millis(100), "TimedOut"])
      expect(yield* clientSockets(sim)).toEqual([])
      expect(yield* (yield* Client.connect(`${a4}:80`, { timeout: 500 })).socket.timeout).toEqual(Option.none())
    })
  ))

describe("look-ups", () => {
  it.live("an unknown name fails in the resolve phase, with no Resolved", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        const { onEvent, tags } = recorder()
        const error = yield* Effect.flip(Client.connect("nowhere.test:80", { onEvent }))
        expect(error).toMatchObject({ _tag: "NameNotFound", phase: "resolve", attempts: { length: 1 } })
        expect(tags).toEqual(["Resolving", "Complete"])
        yield* sim.dns.set("nowhere.test", { only: "A", failure: "ResolverFailure" })
        expect(yield* outcomeOf(Client.connect("nowhere.test:80"))).toBe("ResolverFailure")
      })
    ))

  it.live("100 dials to a name that takes 10 s all time out at 1 s, having shared one look-up", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        yield* sim.dns.set("slow.test", { addresses: [a4], delay: "10 seconds" })
        const dial = timeline((client) => client.connect("slow.test:80", { timeout: "1 second" }))
        const results = yield* Effect.replicateEffect(dial, 100, { concurrency: "unbounded" })
        expect(results.map(({ end }) => end)).toEqual(Array(100).fill("TimedOut in resolve at 1000"))
        expect([yield* sim.dns.count("slow.test", "A"), yield* sim.dns.count("slow.test", "AAAA")]).toEqual([1, 1])
      })
    ))

  it.live("a shared look-up outlives the dial that began it, and is not remembered", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        yield* arrange(sim, { [a4]: ["accepts", 0] })
        yield* sim.dns.set("name.test", { addresses: [a4], delay: 1000 })
        const first = yield* Effect.forkChild(Client.connect("name.test:80"))
        yield* Effect.forkChild(Effect.delay(Fiber.interrupt(first), 600))
        const dial = timeline((client) => client.connect("NAME.test:80"))
        expect((yield* Effect.delay(dial, 400)).end).toBe(`${a4} at 600`)
        expect((yield* dial).end).toBe(`${a4} at 1000`)
      })
    ))

  it.live("a resolver that dies takes the dial with it", () =>
    simulate(() =>
      Client.connect("name.test:80").pipe(
        Effect.updateService(Resolver.Resolver, (r) => ({ ...r, lookup: () => Effect.die("broken") })),
        Effect.catchDefect(Effect.succeed),
        Effect.map((outcome) => expect(outcome).toBe("broken"))
      )
    ))
})

describe("time-outs through proxies", () => {
  it.live("a proxy that never answers times out, naming the phase, and its socket is closed", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        const closedAt: Array<number> = []
        const note = Effect.map(Clock.currentTimeMillis, (now) => closedAt.push(now))
        yield* sim.addHost("gate", { addresses: [a4] })
        yield* serveOn(sim, "gate", 1080, (client) => Effect.andThen(readText(client), note))
        for (const options of [{}, { attemptTimeout: 2000 }, { timeout: 3000 }]) {
          const error = yield* Effect.flip(through("socks5://gate", "db:5432", options))
          expect(error).toBeInstanceOf(SocketError.TimedOut)
          expect(error.message).toMatch(
            /^connect db:5432 via socks5:\/\/gate:1080: timed out: .* in the proxy handshake/
          )
        }
        yield* Effect.sleep(1)
        expect(closedAt).toEqual([30_000, 32_000, 35_000])
      })
    ))

  it.live("a reply that comes a byte at a time is read whole, and does not put the deadline off", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        const replies = {
          socks5: hex("0500 05000003026162 0000"),
          socks4a: hex("005a000000000000"),
          http: Buffer.from("HTTP/1.1 200 OK\r\n\r\n")
        }
        for (const [protocol, reply] of Object.entries(replies)) {
          const bytes = [...reply, ...Buffer.from("hi")].map((byte) => Uint8Array.of(byte))
          yield* serveOn(sim, protocol, 1, (client) => Effect.forEach(bytes, (b) => Effect.delay(client.write(b), 100)))
          const dial = (attemptTimeout: number) => through(`${protocol}://${protocol}:1`, "db:5432", { attemptTimeout })
          expect(yield* Effect.flatMap(dial(5000), readText)).toBe("hi")
          expect(yield* outcomeOf(dial(500))).toBe("TimedOut")
        }
      })
    ))

  it.live("no direct attempt is made while a proxy is slow, and none at all unless it is listed", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        yield* arrange(sim, { [a4]: ["accepts", 2], [b4]: "silent" })
        const dial = (defaultProxy: ReadonlyArray<string>) =>
          Effect.provide(timeline((client) => client.connect(`${a4}:80`)), ProxyResolver.layer({ defaultProxy }))
        const alone = yield* dial([`socks5://${b4}`])
        expect([alone.connects, alone.end.split(" at")[0]]).toEqual([[`${b4} at 0`], "TimedOut in connect"])
        expect((yield* dial([`socks5://${b4}`, "direct://"])).connects).toEqual([`${b4} at 0`, `${a4} at 30000`])
      })
    ))

  it.live("time-outs and the race work where the caller is uninterruptible", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        yield* arrange(sim, { [a4]: "silent", [b4]: ["accepts", 2] })
        const dial = (options: Client.Options) =>
          Effect.uninterruptible(timeline((client) => client.connect("name.test:80", options)))
        expect((yield* dial({})).end).toBe(`${b4} at 252`)
        expect((yield* dial({ timeout: 100 })).end).toBe("TimedOut in connect at 100")
        expect((yield* dial({ tls: true, timeout: Duration.zero })).end).toMatch(/^TimedOut in \w+ at 0$/)
      })
    ))
})
