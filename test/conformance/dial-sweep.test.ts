/** A full dial (SRV, both families, a race, a proxy, TLS), stopped at every step and in every way. */
import { Effect, Exit, Option, Tracer } from "#effect"
import { census } from "#effect/test/fibers"
import { describe, expect, it } from "@effect/vitest"
import { Client, ProxyResolver, SocketError, Tls } from "effect-sockets"
import type { SimNetwork } from "effect-sockets/testing"
import { inspect } from "node:util"
import { identityFor } from "../support/certificates.js"
import { echo } from "../support/servers.js"
import { socksServer } from "../support/socks.js"
import { interruptedAt } from "../support/stepping.js"
import { clientSockets, serveOn, simulate } from "./dial-world.js"
import { recorder } from "./dials.js"

const identity = identityFor("corp.test")
const login = { username: "ann", password: "s3cret" }

/** The proxy's IPv6 address is silent, so its IPv4 address wins a race. */
const arrange = (sim: SimNetwork.SimNetwork) =>
  Effect.gen(function*() {
    yield* sim.addHost("gate", { addresses: ["192.0.2.1", "2001:db8::1"] })
    yield* sim.partition("client", "2001:db8::1")
    yield* sim.dns.set("gate", { delay: 5 })
    yield* sim.dns.set("_chat._tcp.corp.test", { srv: [{ target: "db", port: 80, priority: 0, weight: 0 }], delay: 5 })
    yield* sim.start("gate", Effect.andThen(socksServer({ address: "[::]:1080", login }), Effect.never))
    yield* serveOn(sim, "db", 80, Tls.handler(echo, { identity }))
    const proxyResolver = yield* ProxyResolver.make({ defaultProxy: "socks5://ann:s3cret@gate" })
    const client = Client.make({ proxyResolver, tls: true, timeout: "1 minute" })
    return <E = never>(options?: Client.Options<E>) => client.connectToService("corp.test", "chat", options)
  })

describe("a full dial", () => {
  it.live(
    "returns at once and leaves no socket and no fiber, whichever step is interrupted",
    () =>
      simulate((sim) =>
        Effect.gen(function*() {
          const dial = yield* arrange(sim)
          const lastEvents = new Set<string | undefined>()
          for (let step = 0, reached = true; reached; step++) {
            yield* Effect.scoped(Effect.gen(function*() {
              const { events, onEvent, tags } = recorder()
              const fibers = yield* census
              const { delay, exit } = yield* interruptedAt(step, fibers.watch(dial({ onEvent })))
              reached = delay !== undefined
              const last = events.at(-1)
              // In its last few steps the connection is already the scope's, as with any `acquireRelease`.
              const handedOver = last?._tag === "Complete" && Option.isSome(last.connection)
              const sockets = (yield* clientSockets(sim)).length
              yield* Effect.sleep(1)
              expect({
                step,
                delay: delay ?? 0,
                failed: Exit.isFailure(exit) && !Exit.hasInterrupts(exit),
                sockets: handedOver ? Math.max(0, sockets - 1) : sockets,
                fibers: yield* fibers.running,
                last: last?._tag ?? "Complete"
              }).toEqual({ step, delay: 0, failed: false, sockets: 0, fibers: 0, last: "Complete" })
              lastEvents.add(tags.at(-2))
            }))
            expect(yield* clientSockets(sim)).toEqual([])
          }
          // It has been stopped before its first event, and after each of the eight that come before `Complete`.
          expect(lastEvents.size).toBe(9)
        }), { latency: 1 }),
    300_000
  )

  const errnos = {
    open: {
      EMFILE: "TooManyOpenFiles",
      EACCES: "PermissionDenied",
      EAFNOSUPPORT: "Unsupported",
      ENOMEM: "SystemFailure"
    },
    setOption: { EINVAL: "InvalidArgument" },
    bind: { EADDRINUSE: "AddressInUse", EADDRNOTAVAIL: "AddressNotAvailable", ENOENT: "PathNotFound" },
    connect: {
      ECONNREFUSED: "ConnectionRefused",
      ECONNRESET: "ConnectionReset",
      EHOSTUNREACH: "HostUnreachable",
      ENETUNREACH: "NetworkUnreachable",
      ETIMEDOUT: "TimedOut"
    }
  } as const

  it.live("fails with the tag of each errno in setting a socket up, and leaves none open", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        const dial = yield* arrange(sim)
        for (const call of ["open", "setOption", "bind", "connect"] as const) {
          for (const [errno, _tag] of Object.entries(errnos[call])) {
            const { cancel } = yield* sim.fail("client", call, errno as `E${string}`, { times: Infinity })
            expect(yield* Effect.flip(dial({ localAddress: ":0", socketOptions: { keepAlive: true } })))
              .toMatchObject({ _tag, errno, phase: "connect" })
            expect(yield* Effect.andThen(cancel, clientSockets(sim))).toEqual([])
          }
        }
      })
    ))

  it.live("leaves no socket, whichever send or receive of its handshakes fails", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        const dial = yield* arrange(sim)
        for (const call of ["send", "receive"] as const) {
          for (const errno of ["ECONNRESET", "EPIPE", "ETIMEDOUT", "ENOBUFS"] as const) {
            const phases = new Set<string | undefined>()
            for (let skip = 0, failed = true; failed; skip++) {
              const { cancel } = yield* sim.fail("client", call, errno, { skip, times: Infinity })
              failed = yield* Effect.scoped(Effect.matchEffect(dial({ family: "ipv4" }), {
                onSuccess: () => Effect.succeed(false),
                onFailure: ({ phase }) =>
                  Effect.map(clientSockets(sim), (sockets) => {
                    expect(sockets).toEqual([])
                    phases.add(phase)
                    return true
                  })
              }))
              yield* cancel
            }
            expect([...phases]).toEqual(["proxy", "tls"])
          }
        }
      }), { latency: 1 }))

  it.live("leaves no socket, whichever error a proxy handshake or onEvent gives", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        const dial = yield* arrange(sim)
        const details = { operation: "inject", driver: "test", reasons: [], size: 1, maxSize: 0 }
        const { is, isTransient, ...classes } = SocketError
        const errors = Object.values(classes).map((Class) => new Class(details))
        for (const error of errors) {
          const failure = yield* Effect.flip(
            dial({ proxyHandshakes: { socks5: { negotiate: () => error } }, attemptTimeout: 1000 })
          )
          expect(failure.cause === error ? error._tag : failure.attempts?.[0]?.error._tag).toBe(error._tag)
          expect(yield* clientSockets(sim)).toEqual([])
        }
        const { onEvent, tags } = recorder()
        yield* Effect.scoped(dial({ onEvent }))
        expect(new Set(tags).size).toBe(9)
        for (const tag of new Set(tags)) {
          for (const stop of [Effect.fail("stop"), Effect.die("stop")]) {
            const exit = yield* Effect.exit(dial({ onEvent: (event) => event._tag === tag ? stop : Effect.void }))
            expect(exit).toEqual(yield* Effect.exit(stop))
            expect(yield* clientSockets(sim)).toEqual([])
          }
        }
      })
    ))

  it.live("has a span for each phase, under one of its own, and no secret in any", () =>
    simulate((sim) =>
      Effect.gen(function*() {
        const dial = yield* arrange(sim)
        const spans: Array<Tracer.Span> = []
        const plain = yield* Effect.tracer
        const tracer = Tracer.make({
          ...plain,
          span: (...args) => spans[spans.push(plain.span(...args)) - 1]!
        })
        yield* Effect.withTracer(dial(), tracer)
        const peer = { "network.transport": "tcp", "network.peer.port": 1080 }
        const winner = { ...peer, "network.type": "ipv4", "network.peer.address": "192.0.2.1" }
        expect(spans.map(({ attributes, name }) => [name, Object.fromEntries(attributes)])).toEqual([
          ["dial", { "server.address": "corp.test", ...winner }],
          ["dns.lookup", { "dns.question.name": "_chat._tcp.corp.test" }],
          ["dns.lookup", { "dns.question.name": "gate", "network.type": "ipv6" }],
          ["dns.lookup", { "dns.question.name": "gate", "network.type": "ipv4" }],
          ["socket.connect", {
            ...peer,
            "network.type": "ipv6",
            "network.peer.address": "2001:db8::1",
            "error.type": "Interrupted"
          }],
          ["socket.connect", winner],
          ["proxy.negotiate", { "server.address": "gate", "server.port": 1080, "network.protocol.name": "socks5" }],
          ["tls.handshake", expect.objectContaining({ "server.address": "corp.test", "tls.protocol.version": "1.3" })]
        ])
        expect(spans.slice(1).every(({ parent }) => Option.getOrUndefined(parent) === spans[0])).toBe(true)
        expect(spans.map(({ status }) => status._tag)).toEqual(Array(8).fill("Ended"))
        expect(inspect(spans, { depth: null })).not.toContain(login.password)

        yield* Effect.withTracer(Effect.flip(Client.connect("127.0.0.1:1")), tracer)
        expect(spans.slice(8).map(({ attributes }) => attributes.get("error.type")))
          .toEqual(["ConnectionRefused", "ConnectionRefused"])
      })
    ))
})
