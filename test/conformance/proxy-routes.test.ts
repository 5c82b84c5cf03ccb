/** Failover, chains, TLS at each hop, and protocols of the caller's own. */
import { Deferred, Effect, Redacted } from "#effect"
import { expect } from "@effect/vitest"
import { Client, Framing, ProxyHandshake, ProxyResolver, SocketError, Tls } from "effect-sockets"
import { ca, localhost, selfSigned, wrongName } from "../support/certificates.js"
import { some } from "../support/effects.js"
import { bothLoopbacks, deadAddress, echo, relay, roundTrip, serve } from "../support/servers.js"
import { socksServer } from "../support/socks.js"
import { outcomeOf } from "./connected.js"
import { hex, recorder, scripted, through, tunnel } from "./dials.js"
import { onEachDriver } from "./harness.js"

const start = ["Resolving", "Resolved"]
const negotiation = ["ProxyNegotiating", "ProxyNegotiated"]
const login = { username: "ann", password: "p@ss:%" }

const deadProxy = Effect.map(deadAddress, (address) => `socks5://${address.toString()}`)

const fields = (protocol: string, { port }: { readonly port?: number | undefined }) => ({
  protocol,
  host: "127.0.0.1",
  port: port!
})

/** A resolver that gives these routes, as they are. */
const giving = (...routes: ReadonlyArray<ProxyResolver.Route>): Client.Options => ({
  proxyResolver: { lookup: () => Effect.succeed(routes) }
})

onEachDriver("proxy routes", (test) => {
  test("the provided resolver is followed, unless the dial has its own or turns proxies off", () =>
    Effect.gen(function*() {
      const [target, proxy] = yield* Effect.all([serve(echo), socksServer({ login })])
      const { onEvent, tags } = recorder()
      const dials = Effect.forEach(
        [{ onEvent }, { enableProxy: false }, giving(ProxyResolver.direct)],
        (options) => Client.connect(target, options)
      )
      const connections = yield* Effect.provide(dials, ProxyResolver.layer({ defaultProxy: proxy.uri }))
      expect(connections.map(({ remoteAddress }) => remoteAddress)).toEqual([proxy.address, target, target])
      expect(yield* roundTrip(connections[0]!, "ping")).toBe("ping")
      expect(tags).toEqual([...start, "Connecting", "Connected", ...negotiation, "Complete"])
    }))

  test("the resolver is asked for the scheme, host and port, and nothing else", () =>
    Effect.gen(function*() {
      const asked: Array<string> = []
      const lookup = (uri: string) => Effect.as(Effect.sync(() => asked.push(uri)), [])
      const client = Client.make({ proxyResolver: { lookup } })
      const outcomes = yield* Effect.forEach([
        client.connect("[::1]:80"),
        client.connectToHost("localhost", 81),
        client.connectToUri("HTTPS://ann:pw@localhost/path?query", 443)
      ], outcomeOf)
      expect(asked).toEqual(["none://[::1]:80", "none://localhost:81", "https://localhost:443"])
      // No route is not the direct route.
      expect(outcomes).toEqual(Array(3).fill("InvalidArgument"))
    }))

  test("fails over from a proxy that is down, and from one that refuses", () =>
    Effect.gen(function*() {
      const [target, strict, good] = yield* Effect.all([serve(echo), socksServer({ login }), socksServer()])
      const { onEvent, states, tags } = recorder()
      const proxies = [yield* deadProxy, `socks5://${strict.address.toString()}`, good.uri]
      const connection = yield* through(proxies, target, { onEvent })
      expect(ProxyResolver.format(connection.route)).toBe(good.uri)
      expect(tags).toEqual([
        ...[...start, "Connecting"],
        ...["Connecting", "Connected", "ProxyNegotiating"],
        ...["Connecting", "Connected", ...negotiation, "Complete"]
      ])
      expect(yield* states).toEqual(["closed", "closed", "connected"])
    }))

  test("goes direct only if that route is listed", () =>
    Effect.gen(function*() {
      const [target, down] = yield* Effect.all([serve(echo), deadProxy])
      const error = yield* Effect.flip(through(down, target))
      expect(error.message).toMatch(
        `connect ${target.toString()} via ${down}: connection refused: connecting to the proxy`
      )
      expect((yield* through([down, "direct://"], target)).remoteAddress).toEqual(target)
    }))

  test("under socks:// a rejected password outranks what SOCKS4a and SOCKS4 then say", () =>
    Effect.gen(function*() {
      const { address } = yield* socksServer({ login })
      const error = yield* Effect.flip(through(`socks://ann:wrong@${address.toString()}`, "localhost:1"))
      expect(error).toMatchObject({ _tag: "ProxyAuthFailed", via: `socks5://${address.toString()}` })
      expect(error.attempts?.map(({ error, via }) => `${via?.split(":")[0]} ${error._tag}`))
        .toEqual(["socks5 ProxyAuthFailed", "socks4a ProxyFailed", "socks4 ProxyFailed"])
    }))

  test("a route that cannot be used is refused before any connect, and never passed over", () =>
    Effect.gen(function*() {
      const target = yield* serve(echo)
      const proxy: ProxyResolver.Proxied = { _tag: "Proxied", ...fields("http", target) }
      const loop = { ...proxy }
      loop.via = loop
      const bad = ["\r", "\n", "\0"].flatMap((character) => [
        { ...proxy, username: `a${character}b` },
        { ...proxy, host: `local${character}host` },
        { ...proxy, headers: { a: Redacted.make(`secret${character}`) } }
      ])
      for (const route of [...bad, loop]) {
        const { onEvent, tags } = recorder()
        const error = yield* Effect.flip(Client.connect(target, { ...giving(route, ProxyResolver.direct), onEvent }))
        expect([error._tag, tags]).toEqual(["InvalidArgument", ["Resolving", "Complete"]])
        expect(error.message).not.toContain("secret")
      }
    }))

  test("a chain asks each proxy for the next", () =>
    Effect.gen(function*() {
      const [target, first, second, third] = yield* Effect.all([
        serve(echo),
        socksServer({ login }),
        serve(tunnel),
        socksServer()
      ])
      const { onEvent, tags } = recorder()
      const chain = { ...fields("socks5", third.address), via: { ...fields("http", second), via: first.uri } }
      const connection = yield* through(chain, target, { onEvent })
      expect(yield* roundTrip(connection, "ping")).toBe("ping")
      expect([...first.requests, ...third.requests].map(({ port }) => port)).toEqual([second.port, target.port])
      expect(tags.filter((tag) => tag === "ProxyNegotiated")).toHaveLength(3)
    }))

  test("a failure in a chain names its hop", () =>
    Effect.gen(function*() {
      const [first, second] = yield* Effect.all([socksServer(), socksServer({ login })])
      const error = yield* Effect.flip(through({ ...fields("socks5", second.address), via: first.uri }, "localhost:1"))
      expect(error._tag).toBe("ProxyNeedsAuth")
      expect(error.message).toContain(`in the proxy handshake with socks5://${second.address.toString()}`)
    }))

  test("TLS to the proxy and TLS to the target each have their own name and trust", () =>
    Effect.gen(function*() {
      const names: Array<string | undefined> = []
      const note = (client: Tls.Secured) => Effect.as(Effect.sync(() => names.push(client.tls.serverName)), client)
      const target = yield* serve(
        Tls.handler((client) => Effect.flatMap(note(client), echo), { identity: selfSigned }),
        bothLoopbacks
      )
      const proxy = yield* serve(Tls.handler((client) => Effect.flatMap(note(client), tunnel), { identity: localhost }))
      const dial = (options: Client.Options) => through(fields("https", proxy), `localhost:${target.port}`, options)
      const [forProxy, forTarget] = [{ ca }, { ca: selfSigned.cert }]

      const { onEvent, tags } = recorder()
      const connection = yield* dial({ proxyTls: () => forProxy, tls: forTarget, onEvent })
      expect(yield* roundTrip(connection, "ping")).toBe("ping")
      expect(names).toEqual([undefined, "localhost"])
      expect(connection.tls?.serverName).toBe("localhost")
      expect(tags.slice(4)).toEqual([...negotiation, "TlsHandshaking", "TlsHandshaked", "Complete"])

      expect(yield* Effect.flip(dial({ tls: forProxy }))).toMatchObject({ _tag: "BadCertificate", phase: "proxy" })
      expect(yield* Effect.flip(dial({ proxyTls: forProxy, tls: forProxy })))
        .toMatchObject({ _tag: "BadCertificate", phase: "tls", reasons: ["UnknownCa"] })
      expect((yield* dial({ proxyTls: forProxy })).tls).toBeUndefined()
    }))

  test("an IP address is checked against the certificate", () =>
    Effect.gen(function*() {
      const target = yield* serve(Tls.handler(echo, { identity: wrongName }))
      const { onEvent, tags } = recorder()
      expect(yield* Effect.flip(Client.connect(target, { tls: { ca }, onEvent })))
        .toMatchObject({ _tag: "BadCertificate", reasons: ["BadIdentity"] })
      expect(tags.slice(-2)).toEqual(["TlsHandshaking", "Complete"])
    }))

  test("an application proxy is connected to and sent nothing, not even TLS", () =>
    Effect.gen(function*() {
      const { at, heard } = yield* scripted()
      const { onEvent, tags } = recorder()
      const connection = yield* Client.connectToUri("ftp://localhost", 21, {
        proxyResolver: yield* ProxyResolver.make({ defaultProxy: `http://ann:pw@${at}` }),
        applicationProxies: ["HTTP"],
        tls: true,
        onEvent
      })
      expect(connection).toMatchObject({
        leftToApplication: true,
        route: { protocol: "http", username: "ann" },
        destination: { scheme: "ftp", host: "localhost", port: 21 },
        tls: undefined
      })
      expect(tags).toEqual([...start, "Connecting", "Connected", "Complete"])
      expect(yield* Effect.andThen(connection.close, Deferred.await(heard))).toHaveLength(0)
    }))

  test("a protocol of the caller's own opens a tunnel, and one that nobody knows is unsupported", () =>
    Effect.gen(function*() {
      const target = yield* serve(echo)
      const gate = yield* serve((client) =>
        Effect.gen(function*() {
          const onward = yield* Client.connect(yield* some(Framing.lines(client).read))
          yield* Effect.andThen(client.write("+"), relay(client, onward))
        })
      )
      const line: ProxyHandshake.ProxyHandshake = {
        negotiate: (connection, { host, port }) =>
          Effect.asVoid(Effect.andThen(connection.write(`${host}:${port}\n`), connection.readExactly(1)))
      }
      const options = { proxyHandshakes: { line } }
      expect(yield* roundTrip(yield* through(fields("line", gate), target, options), "ping")).toBe("ping")
      expect(yield* Effect.flip(through(fields("line", gate), yield* deadAddress, options)))
        .toMatchObject({ _tag: "ProxyFailed", cause: expect.any(SocketError.UnexpectedEnd) as unknown })
      for (const protocol of ["line", "constructor"]) {
        expect(yield* outcomeOf(through(fields(protocol, gate), target))).toBe("Unsupported")
      }
    }))

  test("a built-in protocol can be replaced", () =>
    Effect.gen(function*() {
      const { at, heard } = yield* scripted(hex("05 00"), hex("05 00 00 01 00000000 0000"))
      const proxyHandshakes = { socks5: { ...ProxyHandshake.socks5, resolveLocally: "ipv4" } } as const
      yield* Effect.scoped(through(`socks5://${at}`, "localhost:443", { proxyHandshakes }))
      expect(yield* Deferred.await(heard)).toEqual(hex("05 01 00 05 01 00 01 7f000001 01bb"))
    }))
})
