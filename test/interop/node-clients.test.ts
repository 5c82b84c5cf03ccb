import { Effect } from "#effect"
import { failureOf, HttpBody, HttpClient } from "#effect/test/platform"
import { describe, expect, it } from "@effect/vitest"
import { ProxyResolver } from "effect-sockets"
import { NodeDuplex, NodeNetwork } from "effect-sockets/node"
import { PlatformHttpClient } from "effect-sockets/platform"
import pg from "pg"
import { httpServer, mirror } from "../conformance/node-streams.js"
import { ca, localhost } from "../support/certificates.js"
import { postgres } from "./support/postgres.js"
import { microsocks, tinyproxy } from "./support/proxies.js"

const login = { username: "ann", password: "secret" }
const through = (defaultProxy: string) => Effect.provide(ProxyResolver.layer({ defaultProxy }))

const post = (url: string) =>
  Effect.flatMap(HttpClient.post(`${url}/a?b=c`, { body: HttpBody.text("hello") }), ({ json }) => json)

describe.each([["native", NodeNetwork.layerNative], ["portable", NodeNetwork.layerPortable]])("%s", (_, network) => {
  it.live("PlatformHttpClient.layer has tinyproxy forward an http request", () =>
    Effect.gen(function*() {
      const proxy = yield* tinyproxy(login)
      const { url } = yield* httpServer(mirror)
      const seen = yield* through(proxy.uri)(post(url))
      expect(seen).toMatchObject({
        url: "/a?b=c",
        body: "hello",
        headers: { via: expect.stringMatching(/tinyproxy/) as unknown }
      })
      expect(seen).not.toHaveProperty(["headers", "proxy-authorization"])
      expect((yield* through(`http://127.0.0.1:${proxy.port}`)(HttpClient.get(url))).status).toBe(407)
    }).pipe(Effect.provide(PlatformHttpClient.layer), Effect.scoped, Effect.provide(network)))

  it.live("PlatformHttpClient tunnels https through tinyproxy, and keeps the tunnel alive", () =>
    Effect.gen(function*() {
      const proxy = yield* tinyproxy(login)
      const { accepted, url } = yield* httpServer(mirror, { identity: localhost })
      for (let n = 0; n < 3; n++) expect(yield* through(proxy.uri)(post(url))).toMatchObject({ body: "hello" })
      expect(accepted.length).toBe(1)
      expect(proxy.output()).toContain(`CONNECT ${new URL(url).host}`)
      expect(failureOf(yield* Effect.flip(through(`http://127.0.0.1:${proxy.port}`)(post(url)))))
        .toMatchObject({ reason: "Transport", cause: { _tag: "ProxyNeedsAuth", status: 407 } })
    }).pipe(Effect.provide(PlatformHttpClient.layerWith({ tls: { ca } })), Effect.scoped, Effect.provide(network)))

  it.live("pg reaches PostgreSQL through microsocks", () =>
    Effect.gen(function*() {
      const [database, proxy] = [yield* postgres, yield* microsocks(login)]
      const pool = (uri: string) =>
        Effect.acquireRelease(
          Effect.map(
            through(uri)(NodeDuplex.socketFactory()),
            (stream) => new pg.Pool({ connectionString: database.url, stream, keepAlive: true, max: 3 })
          ),
          (pool) => Effect.promise(() => pool.end())
        )
      const good = yield* pool(proxy.uri)
      const large = "x".repeat(4 * 1024 * 1024)
      const answers = yield* Effect.promise(() =>
        Promise.all(["a", "b", large].map((text) => good.query<{ text: string }>("select $1::text as text", [text])))
      )
      expect(answers.map(({ rows }) => rows[0]?.text.length)).toEqual([1, 1, large.length])
      expect(proxy.output()).toContain(`connected to 127.0.0.1:${database.port}`)

      const bad = yield* pool(proxy.uri.replace(login.password, "wrong"))
      expect(yield* Effect.flip(Effect.tryPromise({ try: () => bad.query("select 1"), catch: (error) => error })))
        .toMatchObject({ _tag: "ProxyAuthFailed" })
    }).pipe(Effect.scoped, Effect.provide(network)))
})
