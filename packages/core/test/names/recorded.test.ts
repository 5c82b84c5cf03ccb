/** Answers recorded from GLib 2.74. Where one is marked as a quirk, the tables here say what this library does. */
import { Effect, Redacted } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Endpoint, ProxyResolver } from "effect-sockets"
import { readFileSync } from "node:fs"

interface Case {
  readonly expected: unknown
  readonly quirk?: string
}

interface EndpointGroup {
  readonly call: "parse" | "parseUri"
  readonly defaultPort: number
  readonly cases: ReadonlyArray<Case & { readonly input: string }>
}

interface ProxyGroup {
  readonly defaultProxy: string | null
  readonly uriProxies: Record<string, string>
  readonly ignoreHosts: ReadonlyArray<string>
  readonly cases: ReadonlyArray<Case & { readonly uri: string }>
}

const groupsOf = <A>(file: string) =>
  (JSON.parse(readFileSync(new URL(file, import.meta.url), "utf8")) as { groups: ReadonlyArray<A> }).groups

const refused = { error: "invalid-argument" }

describe("Endpoint", () => {
  // Every other quirk is text that GLib accepts, and that is refused here.
  const mended: Record<string, unknown> = {
    "example.com:HTTP": { host: "example.com", port: 80, scheme: null },
    "http://example.com:0/": { host: "example.com", port: 0, scheme: "http" },
    "http://example.com/%FF": { host: "example.com", port: 8443, scheme: "http" }
  }
  for (const { call, cases, defaultPort } of groupsOf<EndpointGroup>("endpoint-parse.json")) {
    for (const { expected, input, quirk } of cases) {
      it.effect(`${call} ${quirk ? "departs from" : "agrees with"} GLib on ${JSON.stringify(input)}`, () =>
        Effect.gen(function*() {
          const parsing: Effect.Effect<Endpoint.Endpoint, unknown> = Endpoint[call](input, defaultPort)
          const actual = yield* Effect.match(parsing, {
            onFailure: () => refused,
            onSuccess: (endpoint) => ({ scheme: null, ...endpoint })
          })
          expect(actual).toEqual(quirk ? mended[input] ?? refused : expected)
        }))
    }
  }
})

describe("ProxyResolver", () => {
  const direct = ["direct://"]
  const proxied = ["http://proxy.example:3128"]
  const socks = ["socks5", "socks4a", "socks4"].map((protocol) => `${protocol}://proxy.example`)

  // By the group's ignore entries, or else its proxy, and then by the URI where its cases differ.
  const mended: Record<string, unknown> = {
    "SOCKS://proxy.example": socks,
    "": refused,
    "proxy.example": ["http://proxy.example"],
    "proxy.example:8080": ["http://proxy.example:8080"],
    "example.com http://example.com./": direct,
    "example.com http://www.example.com./": direct,
    "example.com http://example.com/%FF": direct,
    "example.com": refused,
    "example.com.": direct,
    "kühlhaus.example": direct,
    "[2001:db8::a]": direct,
    "2.10": proxied,
    "*.192.0.2.10": proxied,
    "192.0.2.10:8080": proxied,
    "[2001:db8::a]:443": direct,
    "[example.com]:8080,[192.0.2.10]:8080": direct,
    "example.com:": proxied,
    "example.com:0": proxied,
    "example.com:+8080": proxied,
    "example.com:73616": proxied,
    "192.0.2.10/24,2001:db8::a/64": direct,
    "192.0.2.0/+24": proxied,
    "::/129": proxied,
    "fe80::/10": direct,
    "fe80::a": direct,
    "fe80::a%1": direct,
    "*": direct,
    "example.com,,intranet.test,192.0.2.10": direct,
    ".,example.com": direct,
    "example.com ,192.0.2.10\t, intranet.test, 2001:db8::a": direct
  }

  const asGlibWrites = (route: ProxyResolver.Route) => {
    if (route._tag === "Direct") return "direct://"
    const login = [route.username, route.password && Redacted.value(route.password)].filter((part) =>
      part !== undefined
    )
    return ProxyResolver.format(route)
      .replace(route.protocol === "http" ? /:80$/ : /:1080$/, "")
      .replace("://", login.length === 0 ? "://" : `://${login.map(encodeURIComponent).join(":")}@`)
  }

  for (const { cases, defaultProxy, ignoreHosts, uriProxies } of groupsOf<ProxyGroup>("proxy-lookup.json")) {
    const key = ignoreHosts.length > 0 ? ignoreHosts.join() : defaultProxy ?? Object.values(uriProxies).join()
    for (const { expected, quirk, uri } of cases) {
      it.effect(`${JSON.stringify(key)} ${quirk ? "departs from" : "agrees with"} GLib on "${uri}"`, () =>
        ProxyResolver.lookup(uri).pipe(
          Effect.provide(ProxyResolver.layer({ defaultProxy: defaultProxy ?? undefined, uriProxies, ignoreHosts })),
          Effect.map((routes) => routes.map(asGlibWrites)),
          Effect.catchTag("InvalidArgument", () => Effect.succeed(refused)),
          Effect.map((actual) => expect(actual).toEqual(quirk ? mended[`${key} ${uri}`] ?? mended[key] : expected))
        ))
    }
  }
})
