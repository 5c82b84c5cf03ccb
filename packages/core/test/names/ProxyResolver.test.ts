import { Effect, Redacted } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { ProxyResolver } from "effect-sockets"
import { inspect } from "node:util"
import { withLog } from "./warnings.js"

const routesOf = (defaultProxy: ProxyResolver.Options["defaultProxy"]) =>
  Effect.provide(ProxyResolver.lookup("none://db:1"), ProxyResolver.layer({ defaultProxy }))

const proxied = (proxy: ProxyResolver.Proxy) =>
  Effect.flatMap(routesOf(proxy), ([route]) => route?._tag === "Proxied" ? Effect.succeed(route) : Effect.die(route))

const refusal = (options: ProxyResolver.Options) =>
  Effect.map(Effect.flip(ProxyResolver.make(options)), (error) => error.message)

const gate = { protocol: "http", host: "gate" }

describe("proxies", () => {
  it.effect.each<[ProxyResolver.Options["defaultProxy"], string]>([
    ["gate:3128", "http://gate:3128"],
    ["HTTPS://gate/", "https://gate:443"],
    ["SOCKS://gate", "socks5://gate:1080 socks4a://gate:1080 socks4://gate:1080"],
    ["socks5h://[::1]", "socks5h://[::1]:1080"],
    ["[fe80::1%25eth0]:1", "http://[fe80::1%25eth0]:1"],
    ["http://tür.example", "http://xn--tr-xka.example:80"],
    ["own+proto://gate:9", "own+proto://gate:9"],
    [` "http://gate:1"\r`, "http://gate:1"],
    [Redacted.make("http://ann:pw@gate:1"), "http://gate:1"],
    [["a:1", { protocol: "SOCKS5", host: "::1" }, "DIRECT://"], "http://a:1 socks5://[::1]:1080 direct://"],
    [ProxyResolver.direct, "direct://"],
    [{ ...gate, via: { ...gate, host: "b", via: "socks5://a" } }, "http://gate:80 via http://b:80 via socks5://a:1080"],
    [{ ...gate, via: "direct://" }, "http://gate:80"]
  ])(
    "reads %j",
    ([proxy, expected]) =>
      Effect.map(routesOf(proxy), (routes) => expect(routes.map(ProxyResolver.format).join(" ")).toBe(expected))
  )

  it.effect.each<[ProxyResolver.Options["defaultProxy"], string]>([
    ["", "is empty"],
    [[], "is an empty list"],
    ["not a proxy", "has a space"],
    ["http://gate:1 # ask ann@corp.test", "has a space"],
    ["http://ann:pw@a:1,http://bob:pw@b:2", "has more than one URI"],
    ["http://ann:gr\ufffdn@gate", "is not UTF-8"],
    ["$gate", `has a host that is neither a name nor an IP address: "$gate"`],
    ["http://", "has no host"],
    ["3128", "has a number where its host should be"],
    ["://gate", "has a protocol"],
    ["http:/gate:3128", "has a path"],
    ["http://gate/proxy.pac", "has a path"],
    ["http://gate:0", "has a port"],
    ["http://gate:65536", "has a port"],
    ["http://::1", "must have brackets"],
    ["htp://gate", `needs a port, since "htp"`],
    ["direct://gate", "has a host, which direct://"],
    ["http://ann:%ff@gate", "has credentials whose escapes are not UTF-8"],
    ["http://a%0d%0ab@gate", "has a user name or password"],
    [{ ...gate, password: "a\0b" }, "has a user name or password"],
    [{ ...gate, host: "a\r\nb" }, "has a host"],
    [{ ...gate, port: 1.5 }, "has a port"],
    [{ ...gate, headers: { "X-A": "1\r\nX-B: 2" } }, `has a header, "X-A",`],
    [{ ...gate, headers: { "X A": "1" } }, "has a header whose name"],
    [{ ...gate, via: "socks://a" }, "goes via socks"],
    [{ ...gate, via: "http://" }, "goes via a proxy that has no host"],
    [null as unknown as string, "is neither a URI nor"]
  ])(
    "refuses %j when the resolver is made",
    ([defaultProxy, why]) =>
      Effect.map(refusal({ defaultProxy }), (message) => expect(message).toContain(`defaultProxy ${why}`))
  )

  it.effect("takes a chain of 8 proxies, and refuses 9", () =>
    Effect.gen(function*() {
      const chain = (length: number): ProxyResolver.Proxy => length === 1 ? gate : { ...gate, via: chain(length - 1) }
      expect(ProxyResolver.format(yield* proxied(chain(8))).split(" via ")).toHaveLength(8)
      expect(yield* refusal({ defaultProxy: chain(9) })).toContain("more than 8 proxies")
    }))

  it.effect("refuses a scheme that is none, one given twice, and ignore entries that are no array", () =>
    Effect.gen(function*() {
      expect(yield* refusal({ uriProxies: { "https:": "gate" } })).toContain(`"https:", which is not a scheme`)
      expect(yield* refusal({ uriProxies: { http: "a", HTTP: "b" } })).toContain("uriProxies.http is given twice")
      expect(yield* refusal({ ignoreHosts: "a,b" as unknown as Array<string> })).toContain("must be an array")
    }))
})

describe("credentials", () => {
  it.effect.each([
    ["p%40ss", "p@ss"],
    ["p%2540ss", "p%40ss"],
    ["a=b", "a=b"],
    ["50%", "50%"],
    ["50%%21", "50%!"],
    ["a+b:c", "a+b:c"],
    ["p@s/s#?", "p@s/s#?"],
    ["gr%C3%BCn", "grün"],
    ["", ""]
  ])("decodes %j once in a URI, and never in a field", ([written = "", meant]) =>
    Effect.gen(function*() {
      const fromUri = yield* proxied(`http://CORP%5Cann:${written}@gate:1`)
      expect(fromUri).toMatchObject({ host: "gate", port: 1, username: "CORP\\ann" })
      expect(fromUri.password && Redacted.value(fromUri.password)).toBe(meant)
      const { password } = yield* proxied({ ...gate, username: "ann", password: written })
      expect(password && Redacted.value(password)).toBe(written)
    }))

  it.effect("shows no password or header in routes or explanations", () =>
    Effect.gen(function*() {
      const defaultProxy = { ...gate, password: "hunter2", headers: { Token: "hunter2" }, via: "a:hunter2@b" }
      const explanation = yield* Effect.provide(ProxyResolver.explain("a://b"), ProxyResolver.layer({ defaultProxy }))
      expect(explanation.routes).toHaveLength(1)
      expect(JSON.stringify(explanation) + inspect(explanation, { depth: null })).not.toContain("hunter2")
    }))

  it.effect.each([
    "http://ann:hunter2@gate:x",
    "http://ann:hunter2",
    "http://ann:x@hunter2@gate:x",
    "http://ann:hunter2#@gate:x",
    "gate:3128:ann:hunter2",
    "http//ann:hunter2@",
    "ann:hunter2://x@gate:x",
    "http://gate/?key=hunter2"
  ])("keeps the password in %s out of the error", (defaultProxy) =>
    Effect.map(
      Effect.flip(ProxyResolver.make({ defaultProxy })),
      (error) => expect(inspect(error) + JSON.stringify(error)).not.toContain("hunter2")
    ))
})

describe("ignore entries", () => {
  const bypasses = (entry: string, authority: string) =>
    ProxyResolver.lookup(`none://${authority}`).pipe(
      Effect.provide(ProxyResolver.layer({ defaultProxy: "gate", ignoreHosts: [entry] })),
      Effect.map(([route]) => route?._tag === "Direct")
    )

  it.effect.each<[string, string, boolean]>([
    ["::1", "[0::1]:80", true],
    ["[::1]", "[0::1]:80", true],
    ["[::1]:80", "[0::1]:80", true],
    ["[::1]:80", "[::1]:81", false],
    ["0:0:0:0:0:0:0:1", "[::1]:80", true],
    ["corp.test", "a.corp.test:80", true],
    ["corp.test", "notcorp.test:80", false],
    ["corp.test", "CORP.test.:80", true],
    ["*.BÜCHER.example:80", "a.xn--bcher-kva.example:80", true],
    ["192.0.2.10/24", "192.0.2.200:80", true],
    ["::1/128", "[::1]:80", true],
    ["::1/128", "[::]:80", false],
    ["constructor", "__proto__:80", false]
  ])(
    "decides %j",
    ([entry, authority, expected]) => Effect.map(bypasses(entry, authority), (actual) => expect(actual).toBe(expected))
  )

  it.effect("warns once of each entry with no meaning, and keeps the others", () =>
    Effect.gen(function*() {
      const meaningless = ["192.168.*", "192.168.", "10.0.0.0/33", "<local>", "a:http", "*a.test", "http://a.test"]
      const ignoreHosts = [...meaningless, "http://ann:hunter2@a.test", "", " ", "b.test"]
      const { log, result } = yield* withLog(ProxyResolver.make({ defaultProxy: "gate", ignoreHosts }))
      expect(log.map((line) => /^WARN ignoreHosts: skipped "(.*?)"/.exec(line)?.[1]))
        .toEqual([...meaningless, "http://…@a.test"])
      expect(yield* result.lookup("http://b.test")).toEqual([ProxyResolver.direct])
    }))
})

describe("resolvers", () => {
  it.effect("goes direct with none provided, and still refuses what is no URI", () =>
    Effect.gen(function*() {
      expect(yield* ProxyResolver.lookup("https://a.test")).toEqual([{ _tag: "Direct" }])
      expect((yield* ProxyResolver.explain("https://a.test")).rule).toBe("NoProxy")
      expect((yield* Effect.flip(ProxyResolver.lookup("a.test:443"))).message).toContain("does not start with a scheme")
    }))

  it.effect("uses and explains a program's own", () =>
    Effect.gen(function*() {
      const route: ProxyResolver.Route = { _tag: "Proxied", protocol: "own", host: "gate", port: 9 }
      const explanation = yield* Effect.provideService(ProxyResolver.explain("a://b"), ProxyResolver.ProxyResolver, {
        lookup: () => Effect.succeed([route, ProxyResolver.direct])
      })
      expect(explanation.rule).toBe("Custom")
      expect(explanation.message).toMatch(/^own:\/\/gate:9, then direct:\/\/, because/)
    }))

  it.effect("names the option and the entry that decided", () =>
    Effect.gen(function*() {
      const { explain } = yield* ProxyResolver.make({
        defaultProxy: "a:1",
        uriProxies: { HTTPS: "b:2", ftp: undefined },
        ignoreHosts: [".corp.test"]
      })
      expect(yield* explain("https://x.corp.test"))
        .toMatchObject({ rule: "Ignored", setting: "ignoreHosts", entry: ".corp.test" })
      expect(yield* explain("https://x.test")).toMatchObject({ rule: "Scheme", setting: "uriProxies.https" })
      expect(yield* explain("ftp://x.test")).toMatchObject({ rule: "Default", setting: "defaultProxy" })
    }))
})
