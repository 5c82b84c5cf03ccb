/** The bytes of each built-in proxy protocol, and what each reply means. The proxies here lead nowhere. */
import { Deferred, Effect, Option, Redacted } from "#effect"
import { expect } from "@effect/vitest"
import { type Client, ProxyHandshake, type ProxyResolver, Resolver, SocketError } from "effect-sockets"
import { inspect } from "node:util"
import { serve } from "../support/servers.js"
import { connectedPair, outcomeOf, readText } from "./connected.js"
import { hex, recorder, scripted, through } from "./dials.js"
import { onEachDriver } from "./harness.js"

const target = "localhost:443"
const localhost = "6c6f63616c686f7374"
const open5 = "05 00 00 01 00000000 0000"
const open4 = "00 5a 0000 00000000"
const ok = "HTTP/1.1 200 OK\r\n\r\n"

type Replies = ReadonlyArray<Uint8Array | string>

const sent = (proxy: string, destination: Client.Target, replies: Replies) =>
  Effect.gen(function*() {
    const { at, heard } = yield* scripted(...replies)
    yield* Effect.scoped(through(proxy + at, destination))
    return yield* Deferred.await(heard)
  })

const refusal = (proxy: string, replies: Replies, destination: Client.Target = target) =>
  Effect.flatMap(scripted(...replies), ({ at }) => Effect.flip(through(proxy + at, destination)))

/** Knows one name, and notes each that it is asked for. */
const resolver = (asked: Array<string>): Resolver.Service => ({
  lookup: (name) => Effect.sync(() => asked.push(name)).pipe(Effect.as(["127.0.0.7"])),
  lookupSrv: () => new SocketError.NameNotFound({ operation: "look up" }),
  lookupPort: () => Effect.succeedNone
})

onEachDriver("proxy handshakes", (test) => {
  test("SOCKS5 sends a name, an IPv4 address or an IPv6 address", () =>
    Effect.gen(function*() {
      const cases = {
        "A.localhost:443": `03 0b 412e${localhost}`,
        "ü.localhost:443": `03 11 ${Buffer.from("xn--tda.").toString("hex")}${localhost}`,
        "127.0.0.7:443": "01 7f000007",
        "[::1]:443": `04 ${"00".repeat(15)}01`
      }
      for (const [destination, address] of Object.entries(cases)) {
        expect(yield* sent("socks5://", destination, [hex("05 00"), hex(open5)]))
          .toEqual(hex(`05 01 00 05 01 00 ${address} 01bb`))
      }
    }))

  test("SOCKS5 logs in, with a password of no length if there is none", () =>
    Effect.gen(function*() {
      for (const [userinfo, password] of [
        ["ann:pw", "02 7077"],
        ["ann", "00"],
        [`ann:${"p".repeat(255)}`, `ff${"70".repeat(255)}`]
      ]) {
        expect(yield* sent(`socks5://${userinfo}@`, target, [hex("05 02"), hex("01 00"), hex(open5)]))
          .toEqual(hex(`05 02 00 02 01 03 616e6e ${password} 05 01 00 03 09 ${localhost} 01bb`))
      }
    }))

  test("SOCKS4 and SOCKS4a send a user name and never a password", () =>
    Effect.gen(function*() {
      expect(yield* sent("socks4://ann:pw@", target, [hex(open4)])).toEqual(hex("04 01 01bb 7f000001 616e6e 00"))
      expect(yield* sent("socks4a://", "127.0.0.7:443", [hex(open4)])).toEqual(hex("04 01 01bb 7f000007 00"))
      expect(yield* sent("socks4a://ann:pw@", target, [hex(open4)]))
        .toEqual(hex(`04 01 01bb 00000001 616e6e 00 ${localhost} 00`))
    }))

  test("CONNECT brackets an IPv6 address, and sends Basic only for a user with a password", () =>
    Effect.gen(function*() {
      const head = "CONNECT [::1]:443 HTTP/1.1\r\nHost: [::1]:443\r\n"
      expect(String(yield* sent("http://ann@", "[::1]:443", [ok]))).toBe(`${head}\r\n`)
      expect(String(yield* sent("http://ann:pw@", "[::1]:443", [ok])))
        .toBe(`${head}Proxy-Authorization: Basic YW5uOnB3\r\n\r\n`)
    }))

  test("CONNECT sends extra headers, which replace its own", () =>
    Effect.gen(function*() {
      const { at, heard } = yield* scripted("HTTP/1.1 407 No\r\n\r\n")
      const headers = { "X-Team": "a", "proxy-authorization": Redacted.make("Bearer t0ken") }
      const proxy = { protocol: "http", host: "127.0.0.1", port: Number(at.split(":")[1]), headers }
      expect(yield* outcomeOf(through({ ...proxy, username: "ann", password: "pw" }, target))).toBe("ProxyAuthFailed")
      expect(String(yield* Deferred.await(heard)).split("\r\n").slice(2)).toEqual([
        "proxy-authorization: Bearer t0ken",
        "X-Team: a",
        "",
        ""
      ])
    }))

  test("only socks4 looks the target up here", () =>
    Effect.gen(function*() {
      const replies5 = [hex("05 00"), hex(open5)]
      const cases = { socks5: replies5, socks5h: replies5, socks4a: [hex(open4)], http: [ok], socks4: [hex(open4)] }
      for (const [protocol, replies] of Object.entries(cases)) {
        const asked: Array<string> = []
        yield* Effect.provideService(sent(`${protocol}://`, target, replies), Resolver.Resolver, resolver(asked))
        expect(asked).toEqual(protocol === "socks4" ? ["localhost"] : [])
      }
    }))

  const successes: Array<[string, Replies, Buffer]> = [
    ["socks5", [hex("05 00")], hex(open5)],
    ["socks5", [hex("05 00")], hex("05 00 00 03 02 6162 0000")],
    ["socks4a", [], hex(open4)],
    ["http", [], Buffer.from("HTTP/1.0 201 Made\r\nContent-Length: 5\r\n\r\n")]
  ]

  test("the first read is exactly the greeting that came joined to the reply", () =>
    Effect.forEach(successes, ([protocol, before, reply]) =>
      Effect.gen(function*() {
        const { at } = yield* scripted(...before, Buffer.concat([reply, Buffer.from("220 hello\r\n")]))
        expect(yield* readText(yield* through(`${protocol}://${at}`, target))).toBe("220 hello\r\n")
      })))

  test("a success reply that is cut at any byte is a failure", () =>
    Effect.forEach(
      successes,
      ([protocol, before, reply]) =>
        Effect.forEach(
          reply.keys(),
          (length) =>
            Effect.map(
              Effect.scoped(refusal(`${protocol}://`, [...before, reply.subarray(0, length)])),
              (error) => expect(error).toMatchObject({ _tag: "ProxyFailed", phase: "proxy" })
            )
        )
    ))

  test("each SOCKS refusal has its tag and its status", () =>
    Effect.gen(function*() {
      const tags = ["ProxyFailed", "ProxyNotAllowed", "NetworkUnreachable", "HostUnreachable", "ConnectionRefused"]
      for (const [index, _tag] of [...tags, "HostUnreachable", "ProxyFailed", "ProxyFailed", "ProxyFailed"].entries()) {
        expect(yield* refusal("socks5://", [hex("05 00"), hex(`05 0${index + 1} 00 01 00000000 0000`)]))
          .toMatchObject({ _tag, status: index + 1, phase: "proxy" })
      }
      for (const status of [0x5b, 0x5c, 0x5d]) {
        expect(yield* refusal("socks4a://", [Uint8Array.of(0, status, 0, 0, 0, 0, 0, 0)]))
          .toMatchObject({ _tag: "ProxyFailed", status })
      }
    }))

  test("each other reply has its tag", () =>
    Effect.forEach(
      [
        ["socks5://", [hex("05 02")], "ProxyNeedsAuth"],
        ["socks5://", [hex("05 ff")], "ProxyNeedsAuth"],
        ["socks5://", [hex("05 01")], "ProxyAuthFailed"],
        ["socks5://ann:pw@", [hex("05 ff")], "ProxyAuthFailed"],
        ["socks5://ann:pw@", [hex("05 02"), hex("01 01")], "ProxyAuthFailed"],
        ["socks5://", [ok], "ProxyFailed"],
        ["socks5://", [hex("05 00"), hex("05 00 00 09 00000000 0000")], "ProxyFailed"],
        ["socks4a://", [hex("04 5a 0000 00000000")], "ProxyFailed"],
        ["http://", ["HTTP/1.1 403 No\r\n\r\n"], "ProxyNotAllowed"],
        ["http://ann:pw@", ["HTTP/1.1 407 No\r\n\r\n"], "ProxyAuthFailed"],
        ...[101, 302, 401, 502].map((status) => ["http://", [`HTTP/1.1 ${status} No\r\n\r\n`], "ProxyFailed"] as const),
        ["http://", ["HTTP/2 200\r\n\r\n"], "ProxyFailed"],
        ["http://", ["HTTP/1.1 2000\r\n\r\n"], "ProxyFailed"]
      ] as const,
      ([proxy, replies, tag]) => Effect.map(refusal(proxy, replies), (error) => expect(error._tag).toBe(tag))
    ))

  test("a 407 gives its status and challenges, and no TLS byte is sent", () =>
    Effect.gen(function*() {
      const challenges = "Proxy-Authenticate: Basic realm=\"a\"\r\nproxy-authenticate: Negotiate"
      const { at, heard } = yield* scripted(`HTTP/1.1 407 Who\r\n${challenges}\r\nContent-Length: 4\r\n\r\nbody`)
      expect(yield* Effect.flip(through(`http://${at}`, target, { tls: true })))
        .toMatchObject({ _tag: "ProxyNeedsAuth", status: 407, challenge: "Basic realm=\"a\", Negotiate" })
      expect(String(yield* Deferred.await(heard))).toBe(`CONNECT ${target} HTTP/1.1\r\nHost: ${target}\r\n\r\n`)
    }))

  test("a reply may have 64 KiB of headers and follow 8 interim ones, and no more", () =>
    Effect.gen(function*() {
      const sized = (size: number) => `${"HTTP/1.1 200 OK\r\nX: ".padEnd(size - 4, "a")}\r\n\r\n`
      const after = (count: number) => "HTTP/1.1 100 Wait\r\n\r\n".repeat(count) + ok
      const outcomes = yield* Effect.forEach(
        [sized(65536), sized(65537), after(8), after(9)],
        (reply) => Effect.flatMap(scripted(reply), ({ at }) => outcomeOf(through(`http://${at}`, target)))
      )
      expect(outcomes).toEqual(["succeeded", "ProxyFailed", "succeeded", "ProxyFailed"])
    }))

  test("what a protocol cannot carry is refused before any byte is sent", () =>
    Effect.forEach(
      [
        ["socks4://", "[::1]:443", "ProxyFailed"],
        ["socks4a://", "[::1]:443", "ProxyFailed"],
        [`socks5://ann:${"p".repeat(256)}@`, target, "ProxyFailed"],
        ["http://a%3Ab:pw@", target, "InvalidArgument"]
      ] as const,
      ([proxy, destination, tag]) =>
        Effect.gen(function*() {
          const { at, heard } = yield* scripted()
          expect(yield* outcomeOf(through(proxy + at, destination))).toBe(tag)
          expect(yield* Deferred.await(heard)).toHaveLength(0)
        })
    ))

  test("a handshake that is called directly sends nothing of a request that could pass for another", () =>
    Effect.gen(function*() {
      const [client, server] = yield* connectedPair()
      const proxy = { _tag: "Proxied", protocol: "any", host: "127.0.0.1", port: 1 } as const
      const faults = [
        { host: "a\r\nX: y" },
        { host: "a\0b" },
        { port: 65616 },
        { proxy: { ...proxy, username: "a\0b" } }
      ]
      for (const { negotiate } of [ProxyHandshake.http, ProxyHandshake.socks4a, ProxyHandshake.socks5]) {
        for (const fault of faults) {
          expect(yield* outcomeOf(negotiate(client, { proxy, host: "a", port: 80, ...fault }))).toBe("InvalidArgument")
        }
      }
      yield* client.endWrite
      expect(yield* readText(server)).toBe("")
    }))

  test("a proxy that resets the connection has failed", () =>
    Effect.gen(function*() {
      const address = yield* serve((client) => Effect.andThen(client.read, client.socket.abort))
      expect(yield* Effect.flip(through(`socks5://${address.toString()}`, target)))
        .toMatchObject({ _tag: "ProxyFailed", cause: { _tag: "ConnectionReset" } })
    }))

  test("a password is decoded once from a URI, never from a field, and shows nowhere", () =>
    Effect.gen(function*() {
      const cases = [["p%40ss", "p@ss"], ["a=b", "a=b"], ["50%", "50%"], ["x%2540y", "x%40y"]] as const
      for (const [written, decoded] of cases) {
        for (const asField of [false, true]) {
          const { at, heard } = yield* scripted("HTTP/1.1 407 No\r\n\r\n")
          const fields = { protocol: "http", host: "127.0.0.1", port: Number(at.split(":")[1]), username: "ann" }
          const proxy: ProxyResolver.Proxy = asField ? { ...fields, password: written } : `http://ann:${written}@${at}`
          const { events, onEvent } = recorder()
          const error = yield* Effect.flip(through(proxy, target, { onEvent }))
          const token = btoa(`ann:${asField ? written : decoded}`)
          expect(String(yield* Deferred.await(heard))).toContain(`Basic ${token}\r\n`)
          const shown = JSON.stringify([error, events]) + inspect([error, events], { depth: null })
          for (const secret of [written, decoded, token]) expect(shown).not.toContain(secret)
          expect(events.at(-1)).toEqual({ _tag: "Complete", connection: Option.none() })
        }
      }
    }))
})
