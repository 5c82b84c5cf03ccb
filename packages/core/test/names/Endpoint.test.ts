import { Effect, Option } from "#effect"
import { settingOf, withVariables } from "#effect/test/config"
import { expect, it } from "@effect/vitest"
import { Endpoint, Resolver, SocketError } from "effect-sockets"

const refusal = (effect: Effect.Effect<unknown, Error>) => Effect.map(Effect.flip(effect), (error) => error.message)

const ports = new Map([["ledger/tcp", 7000], ["ledger/udp", 7001], ["beacon/udp", 7002]])

it.effect("asks the provided resolver for the name of a TCP service", () =>
  Effect.gen(function*() {
    expect(yield* Endpoint.parse("db:Ledger")).toEqual({ host: "db", port: 7000 })
    expect(yield* refusal(Endpoint.parse("db:beacon"))).toContain("is not a known TCP service")
    expect(yield* refusal(Endpoint.parse("db:http"))).toContain(`"http", the port of "db", is not a known TCP service`)
  }).pipe(Effect.provideService(Resolver.Resolver, {
    lookup: () => Effect.die("looked up a host"),
    lookupSrv: () => Effect.die("looked up a record"),
    lookupPort: (service, protocol) =>
      Effect.succeed(
        Option.fromNullishOr(ports.get(`${service}/${protocol}`))
      )
  })))

it.effect("needs a port or a default, and checks the default even when it is not used", () =>
  Effect.gen(function*() {
    expect(yield* refusal(Endpoint.parse("db"))).toContain(`"db" has no port`)
    expect(yield* refusal(Endpoint.parseUri("https://db/"))).toContain("has no port")
    expect(yield* refusal(Endpoint.parse("db:1", 65536))).toContain("the default port must be")
    expect(yield* refusal(Endpoint.parseUri("a://db:1", NaN))).toContain("the default port must be")
  }))

it.effect.each(["a\r\nb", "a\0b", "a\n", "a/b", "a b", "ü\r\n", "ü／x", "ü＠x", ".", "*.example.com", "a:80\n"])(
  "refuses the host %j",
  (host) =>
    Effect.gen(function*() {
      expect((yield* Effect.flip(Endpoint.parse(host, 1)))._tag).toBe("InvalidArgument")
      expect((yield* Effect.flip(Endpoint.parseUri(`a://${encodeURIComponent(host)}`, 1)))._tag).toBe("InvalidArgument")
    })
)

it.effect("takes a name of 253 characters, with or without a final dot, and no longer", () =>
  Effect.gen(function*() {
    const name = `${"abcdefghi.".repeat(25)}abc`
    expect((yield* Endpoint.parse(name, 1)).host).toHaveLength(253)
    expect((yield* Endpoint.parse(`${name}.`, 1)).host).toHaveLength(254)
    expect(yield* refusal(Endpoint.parse(`${name}d`, 1))).toContain("is not like")
  }))

it.effect.each([
  ["bücher.example.", "xn--bcher-kva.example."],
  ["bu\u0308cher。example", "xn--bcher-kva.example"],
  ["bücher.7", "xn--bcher-kva.7"],
  ["_svc.bücher.example", "_svc.xn--bcher-kva.example"]
])(
  "turns %j into punycode",
  ([name, ascii]) => Effect.map(Endpoint.parseUri(`https://${name}/`, 443), ({ host }) => expect(host).toBe(ascii))
)

it.effect("refuses a URI whose host parsers disagree on", () =>
  Effect.map(refusal(Endpoint.parseUri("http://a.test\\@b.test/", 80)), (message) => expect(message).toContain("%5C")))

it.effect.each([
  "https://ann:hunter2@db:x/",
  "https://ann:hunter2/x@db/",
  "https://ann:hunter2#x@db/",
  "https://ann:x@hunter2@db/",
  "https://ann:hunter2%@db/",
  "https://ann:hunter2",
  "https://db:x/?token=hunter2",
  "https://db:x/?mail=a@hunter2",
  "ann:hunter2@db:1",
  "db:1:ann:hunter2"
])("keeps the secret in %s out of its errors", (text) =>
  Effect.gen(function*() {
    expect(yield* refusal(Endpoint.parse(text, 1))).not.toContain("hunter2")
    expect(yield* refusal(Endpoint.parseUri(text, 1))).not.toContain("hunter2")
  }))

it.effect("reads configuration as it is typed, and names a setting that is wrong", () =>
  Effect.gen(function*() {
    const load = (text: string) => withVariables({ DB: text })(Endpoint.config("DB", 1))
    expect(yield* load(` "db:postgresql"\r`)).toEqual({ host: "db", port: 5432 })
    expect(yield* load("::1")).toEqual({ host: "::1", port: 1 })
    const error = yield* Effect.flip(load("db:99999"))
    expect(settingOf(error)).toBe("DB")
    expect(error.message).toContain(`"db:99999"`)
  }))

const records: Record<string, ReadonlyArray<string> | "silent"> = {
  "ipv4 both.test": ["192.0.2.1", "192.0.2.2"],
  "ipv6 both.test": ["2001:db8::1"],
  "ipv4 xn--bcher-kva.test": ["192.0.2.3"],
  "ipv4 half.test": "silent",
  "ipv6 half.test": ["2001:db8::2"],
  "ipv6 mute.test": "silent"
}

const resolved = (...args: Parameters<typeof Endpoint.resolve>) =>
  Endpoint.resolve(...args).pipe(
    Effect.match({ onSuccess: (addresses) => addresses.join(" "), onFailure: ({ _tag }) => _tag }),
    Effect.provideService(Resolver.Resolver, {
      lookup: (name, family) => {
        const answer = records[`${family} ${name}`] ?? []
        return answer === "silent" ? new SocketError.ResolverFailure({ operation: "look up" }) : Effect.succeed(answer)
      },
      lookupSrv: () => Effect.succeed([]),
      lookupPort: () => Effect.succeedNone
    })
  )

it.effect("resolves a name to its addresses, IPv4 first, and an address to itself", () =>
  Effect.gen(function*() {
    expect(yield* resolved("both.test:53")).toBe("192.0.2.1:53 192.0.2.2:53 [2001:db8::1]:53")
    expect(yield* resolved({ host: "both.test", port: 53 }, { family: "ipv6" })).toBe("[2001:db8::1]:53")
    expect(yield* resolved("bücher.test:53")).toBe("192.0.2.3:53")
    expect(yield* resolved({ host: "::1", port: 0 })).toBe("[::1]:0")
  }))

it.effect("fails to resolve only if neither family has an address, and says whether that may pass", () =>
  Effect.gen(function*() {
    expect(yield* resolved("half.test:53")).toBe("[2001:db8::2]:53")
    expect(yield* resolved("mute.test:53")).toBe("ResolverFailure")
    expect(yield* resolved("none.test:53")).toBe("NameNotFound")
    expect(yield* resolved("both.test")).toBe("InvalidArgument")
    expect(yield* resolved({ host: "both.test", port: 70000 })).toBe("InvalidArgument")
    expect(yield* resolved("192.0.2.1:53", { family: "ipv6" })).toBe("InvalidArgument")
  }))

it.effect.each([
  ["%25wl%30", "fd00::a%wl0"],
  ["%25%65%6E%301-._~", "fd00::a%en01-._~"],
  ["%2525", "fd00::a%25"],
  ["%25wl%2530", "InvalidArgument"],
  ["%25wl%0d%0a", "InvalidArgument"],
  ["%25wl%5D", "InvalidArgument"],
  ["%25wl%ff", "InvalidArgument"],
  ["%25wl%3", "InvalidArgument"],
  ["%25", "InvalidArgument"],
  ["%61%25wl0", "InvalidArgument"]
])("decodes the zone %j of a URI once", ([zone, expected]) =>
  Effect.map(
    Effect.match(Endpoint.parseUri(`http://[fd00::a${zone}]/`, 80), {
      onSuccess: ({ host }) => host,
      onFailure: ({ _tag }) => _tag
    }),
    (actual) => expect(actual).toBe(expected)
  ))
