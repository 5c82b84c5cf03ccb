import { Effect } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Tls } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { randomBytes } from "node:crypto"
import { outcomeOf } from "../conformance/connected.js"
import { through } from "../conformance/dials.js"
import { ca, localhost } from "../support/certificates.js"
import { start, startScript } from "../support/processes.js"
import { deadAddress, echo, roundTrip, serve } from "../support/servers.js"
import { peer } from "./support/peers.js"
import { danted, microsocks, squid, tinyproxy } from "./support/proxies.js"

const plain = { username: "ann", password: "s3cret" }
const awkward = { username: "ann", password: "p@ss:a=b50%" }

const withLogins = [
  { name: "microsocks", run: microsocks, login: awkward, wrong: "ProxyAuthFailed" },
  // It answers a wrong password with 401, which is not a status for proxies.
  { name: "tinyproxy", run: tinyproxy, login: plain, wrong: "ProxyFailed" },
  { name: "squid", run: squid, login: awkward, wrong: "ProxyAuthFailed" }
]

const open = [
  { name: "microsocks", run: microsocks(), refused: "ConnectionRefused" },
  { name: "danted", run: danted(), refused: "ConnectionRefused" },
  { name: "tinyproxy", run: tinyproxy(), refused: "ProxyFailed" },
  { name: "squid", run: squid(), refused: "ProxyFailed" }
]

describe.each([["native", NodeNetwork.layerNative], ["portable", NodeNetwork.layerPortable]])("[%s]", (_, layer) => {
  for (const { name, refused, run } of open) {
    it.scopedLive(`${name} carries data, a greeting and TLS, and reports a target that is down`, () =>
      Effect.gen(function*() {
        const { uri } = yield* run
        const connection = yield* through(uri, yield* serve(echo))
        const payload = randomBytes(1 << 20)
        const [, echoed] = yield* Effect.all(
          [connection.write(payload), connection.readExactly(payload.length)],
          { concurrency: 2 }
        )
        expect(payload.equals(echoed)).toBe(true)

        const greeter = yield* serve((client) => Effect.andThen(client.write("220 hello"), client.read))
        expect(String(Buffer.from(yield* (yield* through(uri, greeter)).readExactly(9)))).toBe("220 hello")

        const secure = yield* serve(Tls.handler(echo, { identity: localhost }))
        expect(yield* roundTrip(yield* through(uri, `localhost:${secure.port}`, { tls: { ca } }), "ping")).toBe("ping")

        expect(yield* Effect.flip(through(uri, yield* deadAddress))).toMatchObject({ _tag: refused, phase: "proxy" })
      }).pipe(Effect.provide(layer)))
  }

  for (const { login, name, run, wrong } of withLogins) {
    it.scopedLive(`${name} takes the right password, and tells a wrong one from none`, () =>
      Effect.gen(function*() {
        const [{ uri }, target] = yield* Effect.all([run(login), serve(echo)])
        expect(yield* roundTrip(yield* through(uri, target), "ping")).toBe("ping")
        expect(yield* outcomeOf(through(uri.replace(/\/\/.*@/, "//"), target))).toBe("ProxyNeedsAuth")
        expect(yield* outcomeOf(through(uri.replace("@", "x@"), target))).toBe(wrong)
      }).pipe(Effect.provide(layer)))
  }

  it.scopedLive("danted speaks SOCKS4, and its rules and squid's give ProxyNotAllowed", () =>
    Effect.gen(function*() {
      const [allowed, blocked] = yield* Effect.all([serve(echo), serve(echo)])
      const [socks, http] = yield* Effect.all([danted(blocked.port), squid(undefined, blocked.port)])
      for (const [protocol, host] of [["socks4", "localhost"], ["socks4a", "127.0.0.1"]]) {
        const connection = yield* through(`${protocol}://127.0.0.1:${socks.port}`, `${host}:${allowed.port}`)
        expect(yield* roundTrip(connection, "ping")).toBe("ping")
      }
      for (const { uri } of [socks, http]) expect(yield* outcomeOf(through(uri, blocked))).toBe("ProxyNotAllowed")
    }).pipe(Effect.provide(layer)))

  it.scopedLive("a chain runs through all four", () =>
    Effect.gen(function*() {
      const [first, second, third, fourth] = yield* Effect.all([
        microsocks(awkward),
        squid(),
        danted(),
        tinyproxy(plain)
      ])
      const hop = (protocol: string, { port }: { readonly port: number }) => ({ protocol, host: "127.0.0.1", port })
      const chain = {
        ...hop("http", fourth),
        ...plain,
        via: { ...hop("socks5", third), via: { ...hop("http", second), via: first.uri } }
      }
      expect(yield* roundTrip(yield* through(chain, yield* serve(echo)), "ping")).toBe("ping")
    }).pipe(Effect.provide(layer)))
})

it.scopedLive("curl fetches a page through the SOCKS5 example", () =>
  Effect.gen(function*() {
    const page = "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello"
    const { port } = yield* serve((client) => Effect.andThen(client.read, client.write(page)))
    const server = yield* startScript("examples/socks-server.ts", ["127.0.0.1:0"])
    const [, proxy = ""] = yield* server.waitFor(/SOCKS5 on (\S+)/)
    const curl = yield* start(peer("curl", "curl"), ["-qsS", "--socks5-hostname", proxy, `http://localhost:${port}/`])
    expect([yield* curl.exit, curl.output()]).toEqual([0, "hello"])
  }).pipe(Effect.provide(NodeNetwork.layer)))
