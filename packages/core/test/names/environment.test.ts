import { Effect, Redacted } from "#effect"
import { withVariables } from "#effect/test/config"
import { expect, it } from "@effect/vitest"
import { ProxyResolver } from "effect-sockets"
import { withLog } from "./warnings.js"

type Variables = Record<string, string>

const explain = (variables: Variables, uri: string, layer = ProxyResolver.layerFromEnv) =>
  ProxyResolver.explain(uri).pipe(Effect.provide(layer), withVariables(variables))

const route = (...args: Parameters<typeof explain>) =>
  Effect.map(explain(...args), ({ routes }) => routes.map(ProxyResolver.format).join(" "))

const all = { http_proxy: "a:1", https_proxy: "b:2", all_proxy: "socks5://c" }

it.effect.each<[Variables, string, string]>([
  [{}, "https", "direct://"],
  [all, "http", "http://a:1"],
  [all, "ws", "http://a:1"],
  [all, "https", "http://b:2"],
  [all, "wss", "http://b:2"],
  [all, "none", "socks5://c:1080"],
  [all, "postgres", "socks5://c:1080"],
  [{ ALL_PROXY: "c:3" }, "https", "http://c:3"],
  [{ HTTP_PROXY: "a:1" }, "http", "http://a:1"],
  [{ http_proxy: "a:1" }, "https", "direct://"],
  [{ https_proxy: "b:2" }, "none", "direct://"],
  [{ https_proxy: `""`, HTTPS_PROXY: "B:2" }, "https", "http://B:2"],
  [{ https_proxy: "b:2", HTTPS_PROXY: "not a proxy" }, "https", "http://b:2"],
  [{ https_proxy: " 'http://b:2/'\r" }, "https", "http://b:2"],
  [{ ...all, NO_PROXY: "*" }, "https", "direct://"]
])(
  "routes %j",
  ([variables, scheme, expected]) =>
    Effect.map(route(variables, `${scheme}://x.test:1`), (actual) => expect(actual).toBe(expected))
)

it.effect("lets https_proxy stand in for all_proxy, only when that is not set", () =>
  Effect.gen(function*() {
    const layer = ProxyResolver.layerFromEnvWith({ httpsProxyAsDefault: true })
    expect(yield* route({ https_proxy: "b:2" }, "none://x.test:1", layer)).toBe("http://b:2")
    expect(yield* route({ https_proxy: "b:2" }, "https://x.test:1", layer)).toBe("http://b:2")
    expect(yield* route(all, "none://x.test:1", layer)).toBe("socks5://c:1080")
  }))

it.effect.each([
  "a.test,bücher.test,192.0.2.10/24,[::1]",
  "a.test, bücher.test ,\t192.0.2.10/24 , ::1\r",
  "a.test bücher.test 192.0.2.10/24 ::1",
  ";a.test;bücher.test;;192.0.2.10/24;::1;",
  "*.a.test|.bücher.test|192.0.2.10/24|::1",
  `"a.test,bücher.test,192.0.2.10/24,::1"\r`,
  `"a.test", 'bücher.test', “192.0.2.10/24”, "::1"`,
  `["a.test", "bücher.test", "192.0.2.10/24", "[::1]"]`,
  "A.TEST.，bu\u0308cher.test，\u00a0192.0.2.10/24\n\u200b::1"
])("reads no_proxy=%j as its author meant", (no_proxy) =>
  Effect.gen(function*() {
    for (const host of ["www.a.test", "xn--bcher-kva.test", "192.0.2.77", "[::1]", "b.test"]) {
      const { log, result } = yield* withLog(route({ ...all, no_proxy }, `http://${host}`))
      expect(result).toBe(host === "b.test" ? "http://a:1" : "direct://")
      expect(log).toEqual([])
    }
  }))

it.effect("does not take a stray * for every host, nor the words of a comment for hosts", () =>
  Effect.gen(function*() {
    for (const no_proxy of ["* .a.test", "a.test # not b.test", "a.test, # b.test\nc.test"]) {
      expect((yield* withLog(route({ ...all, no_proxy }, "http://b.test"))).result).toBe("http://a:1")
      expect((yield* withLog(route({ ...all, no_proxy }, "http://a.test"))).result).toBe("direct://")
    }
    expect(yield* route({ ...all, no_proxy: "a.test, *" }, "http://b.test")).toBe("direct://")
  }))

it.effect("names the variable in a warning about an entry", () =>
  Effect.map(
    withLog(route({ NO_PROXY: "a.test,10.*" }, "http://a.test")),
    ({ log }) => expect(log).toEqual([expect.stringContaining(`WARN NO_PROXY: skipped "10.*"`)])
  ))

it.effect("fails to build on a proxy that is no URI, whichever scheme it serves", () =>
  Effect.map(
    Effect.flip(route({ HTTPS_PROXY: "not a proxy" }, "http://x.test")),
    (error) => expect(error.message).toMatch(/HTTPS_PROXY has a space.* "not a proxy"/)
  ))

it.effect("explains which variable decided, and why each other did not", () =>
  Effect.gen(function*() {
    const variables = { ...all, HTTPS_PROXY: "other:2", no_proxy: "corp.test", NO_PROXY: "corp.test" }
    const { message, rule, setting } = yield* explain(variables, "https://x.test")
    expect([rule, setting]).toEqual(["Scheme", "https_proxy"])
    expect(message.split("\n")).toEqual([
      "http://b:2, because https_proxy is set for https",
      "  http_proxy does not apply: it is only for http and ws",
      "  all_proxy does not apply: https_proxy comes first",
      "  no_proxy does not apply: no entry matches",
      "  HTTPS_PROXY does not apply: https_proxy comes first"
    ])
    expect((yield* explain({ https_proxy: "b:2" }, "none://x.test:1")).message).toBe(
      "direct://, because no proxy is set for a dial with no scheme\n"
        + "  https_proxy does not apply: it is only for https and wss"
    )
  }))

it.effect("ignores HTTP_PROXY under CGI, says so, and keeps the other variables", () =>
  Effect.gen(function*() {
    const cgi = { REQUEST_METHOD: "GET", HTTP_PROXY: "not even a proxy", HTTPS_PROXY: "b:2" }
    const { log, result } = yield* withLog(explain(cgi, "http://x.test"))
    expect(result.routes).toEqual([ProxyResolver.direct])
    expect(result.message).toContain("HTTP_PROXY does not apply: REQUEST_METHOD is set")
    expect(log).toEqual([expect.stringContaining("WARN HTTP_PROXY is ignored")])
    expect((yield* withLog(route(cgi, "https://x.test"))).result).toBe("http://b:2")
    expect(yield* route({ ...cgi, http_proxy: "a:1" }, "http://x.test")).toBe("http://a:1")
  }))

it.effect("ignores http_proxy too under CGI where names ignore case", () =>
  ProxyResolver.lookup("http://x.test").pipe(
    Effect.provide(ProxyResolver.layerFromEnv),
    withVariables({ REQUEST_METHOD: "GET", HTTP_PROXY: "client:1" }, { ignoreCase: true }),
    withLog,
    Effect.map(({ result }) => expect(result).toEqual([ProxyResolver.direct]))
  ))

it.effect.each<[string, string | undefined]>([
  ["http://token@gate:3128", ""],
  ["https://to%6Ben@gate", ""],
  ["token@gate:3128", ""],
  ["http://token:secret@gate", "secret"],
  ["http://gate", undefined]
])(
  "gives %j the password that curl would send, where options give it none",
  ([uri, expected]) =>
    Effect.gen(function*() {
      const passwordOf = ([route]: ReadonlyArray<ProxyResolver.Route>) =>
        route?._tag === "Proxied" && route.password !== undefined ? Redacted.value(route.password) : undefined
      for (const name of ["https_proxy", "ALL_PROXY"]) {
        expect(passwordOf((yield* explain({ [name]: uri }, "https://x.test:1")).routes)).toBe(expected)
      }
      const { routes } = yield* explain({}, "https://x.test:1", ProxyResolver.layer({ defaultProxy: uri }))
      expect(passwordOf(routes)).toBe(expected || undefined)
    })
)
