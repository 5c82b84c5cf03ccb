import { Clock, Effect, Fiber, pipe } from "#effect"
import { expect } from "@effect/vitest"
import { Client, type Connection, Handler, Listener, ProxyProtocol, Service } from "effect-sockets"
import { repeatN } from "../support/effects.js"
import { echo, roundTrip } from "../support/servers.js"
import { connectedPair, flood, outcomeOf, readText, started } from "./connected.js"
import { onEachDriver } from "./harness.js"

/** A connection that seems to come from `host`. */
const from = (host: string) =>
  Effect.gen(function*() {
    const [proxy, server] = yield* connectedPair()
    const remoteAddress = host.includes(":") ? `[${host}]:1` : `${host}:1`
    yield* proxy.write(
      yield* Effect.fromResult(ProxyProtocol.encode({ version: 2, remoteAddress, localAddress: "192.0.2.9:80" }))
    )
    return yield* ProxyProtocol.accept(server, { trusted: ["127.0.0.1"] })
  })

/** The outcome for a second connection, while the first is in a handler that takes one from each peer. */
const second = (one: Connection.Connection, other: Connection.Connection, prefixes: Partial<Handler.PeerLimit> = {}) =>
  Effect.gen(function*() {
    const handler = Handler.limitPerPeer((c) => c === one ? Effect.never : Effect.void, { max: 1, ...prefixes })
    yield* started(handler(one))
    return yield* outcomeOf(handler(other))
  })

onEachDriver("an idle time-out", (test, driver) => {
  test("interrupts a handler whose peer is silent, and leaves room for a goodbye", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.listen("127.0.0.1:0")
      const limited = pipe(
        (c: Connection.Connection) => Effect.onInterrupt(echo(c), () => Effect.ignore(c.write("interrupted, "))),
        Handler.idleTimeout(20)
      )
      yield* Service.make(listener.connections, (c) => Effect.catchTag(limited(c), "TimedOut", () => c.write("bye")))
      expect(yield* readText(yield* Client.connect(listener.localAddress))).toBe("interrupted, bye")
    }))

  test("ends a write to a peer that takes nothing", () =>
    Effect.gen(function*() {
      const [, server] = yield* connectedPair()
      expect(yield* outcomeOf(Handler.idleTimeout((c) => c.write(flood()), 20)(server))).toBe("TimedOut")
    }))

  test("passes on the handler's result, failure and interruption", () =>
    Effect.gen(function*() {
      const [, server] = yield* connectedPair()
      const run = <A, E>(effect: Effect.Effect<A, E>) => Handler.idleTimeout(() => effect, "1 hour")(server)
      expect([yield* run(Effect.succeed(1)), yield* Effect.flip(run(Effect.fail("no")))]).toEqual([1, "no"])
      let cleaned = false
      yield* Fiber.interrupt(yield* started(run(Effect.ensuring(Effect.never, Effect.sync(() => cleaned = true)))))
      expect(cleaned).toBe(true)
    }))

  test("must be a duration above zero", () =>
    Effect.gen(function*() {
      const [, server] = yield* connectedPair()
      for (const timeout of [0, -1, NaN, "soon" as "1 second"]) {
        expect(yield* outcomeOf(Handler.idleTimeout(echo, timeout)(server))).toBe("InvalidArgument")
      }
    }))

  // These need virtual time.
  if (driver !== "simulated") return

  for (const direction of ["in", "out"]) {
    test(`starts again at traffic that only goes ${direction}, and is at most a quarter late`, () =>
      Effect.gen(function*() {
        const [client, server] = yield* connectedPair()
        const trickle = (c: Connection.Connection) => repeatN(Effect.delay(c.write("."), "59 seconds"), 9)
        if (direction === "in") yield* Effect.forkChild(trickle(client))
        const handler = (c: Connection.Connection) =>
          Effect.andThen(direction === "out" ? trickle(c) : Effect.void, readText(c))
        const start = yield* Clock.currentTimeMillis
        expect(yield* outcomeOf(Handler.idleTimeout(handler, "1 minute")(server))).toBe("TimedOut")
        const silence = (yield* Clock.currentTimeMillis) - start - 590_000
        expect(silence).toBeGreaterThanOrEqual(60_000)
        expect(silence).toBeLessThanOrEqual(75_000)
      }))
  }

  test("lets a handler that has closed its connection finish", () =>
    Effect.gen(function*() {
      const [, server] = yield* connectedPair()
      const handler = Handler.idleTimeout((c) => Effect.andThen(c.close, Effect.sleep("1 hour")), "1 second")
      expect(yield* outcomeOf(handler(server))).toBe("succeeded")
    }))
})

onEachDriver("a limit for each peer", (test) => {
  test("serves max clients, refuses the next, and has room again when one leaves", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.listen("127.0.0.1:0")
      const limited = pipe(echo, Handler.limitPerPeer({ max: 2 }))
      yield* Service.make(
        listener.connections,
        (c) => Effect.catchTag(limited(c), "TooManyConnections", (error) => c.write(error.detail ?? ""))
      )
      const served = Effect.tap(
        Client.connect(listener.localAddress),
        (client) => Effect.map(roundTrip(client, "hi"), (reply) => expect(reply).toBe("hi"))
      )
      const [first] = yield* Effect.all([served, served])
      expect(yield* readText(yield* Client.connect(listener.localAddress))).toBe("127.0.0.1/32 already has 2")
      yield* first.endWrite
      // The echo ends its output a step before its handler ends.
      yield* Effect.andThen(readText(first), repeatN(Effect.yieldNow, 5))
      yield* served
    }))

  test("gives a place back however the handler ends", () =>
    Effect.gen(function*() {
      const [, server] = yield* connectedPair()
      const endings = [() => Effect.fail("no"), () => Effect.interrupt, () => Effect.succeed(JSON.parse("{") as number)]
      const handler = Handler.limitPerPeer(
        (): Effect.Effect<unknown, string> => endings.pop()?.() ?? Effect.succeed("served"),
        { max: 1 }
      )
      for (let i = 0; i < 3; i++) {
        expect((yield* Fiber.await(yield* Effect.forkChild(handler(server))))._tag).toBe("Failure")
      }
      expect(yield* handler(server)).toBe("served")
    }))

  test("counts an IPv4 address, or an IPv6 /64, as one peer, unless told otherwise", () =>
    Effect.gen(function*() {
      const cases = [
        ["192.0.2.1", "192.0.2.2", {}, false],
        ["192.0.2.1", "::ffff:192.0.2.1", {}, true],
        ["192.0.2.1", "192.0.2.127", { ipv4Prefix: 25 }, true],
        ["192.0.2.1", "192.0.2.128", { ipv4Prefix: 25 }, false],
        ["2001:db8::1", "2001:db8::ffff:0:0:2", {}, true],
        ["2001:db8::1", "2001:db8:0:1::1", {}, false],
        ["2001:db8::1", "2001:db8:0:1::1", { ipv6Prefix: 56 }, true],
        ["2001:db8::1", "2001:db8::2", { ipv6Prefix: 128 }, false],
        ["64:ff9b::192.0.2.1", "64:ff9b::192.0.2.2", {}, false],
        ["64:ff9b::192.0.2.1", "192.0.2.1", {}, true]
      ] as const
      for (const [one, other, prefixes, same] of cases) {
        expect(yield* second(yield* from(one), yield* from(other), prefixes), `${one} and ${other}`)
          .toBe(same ? "TooManyConnections" : "succeeded")
      }
    }))

  test("leaves the peers of a Unix socket alone, and refuses a wrong option", () =>
    Effect.gen(function*() {
      const [[, one], [, other]] = yield* Effect.all([connectedPair("unix"), connectedPair("unix")])
      expect(yield* second(one, other)).toBe("succeeded")
      for (const wrong of [{ max: 0 }, { max: 1.5 }, { ipv4Prefix: 33 }, { ipv6Prefix: -1 }]) {
        expect(yield* second(one, other, wrong)).toBe("InvalidArgument")
      }
    }))
})
