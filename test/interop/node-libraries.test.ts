/** The manual's recipes for other people's libraries, against real servers. */
import { Effect, type Scope } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { ProxyResolver } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { readdirSync, readFileSync } from "node:fs"
import { createServer } from "node:http"
import { createServer as createSecureServer } from "node:https"
import { fetch } from "undici"
import { WebSocketServer } from "ws"
import { mirror, next, served } from "../conformance/node-streams.js"
import { ca, localhost } from "../support/certificates.js"
import { root, startScript } from "../support/processes.js"
import { openMysql } from "./recipes/mysql2.js"
import { openPostgres } from "./recipes/pg.js"
import { openDispatcher } from "./recipes/undici.js"
import { openWebSocket } from "./recipes/ws.js"
import { mariadb } from "./support/mariadb.js"
import { postgres } from "./support/postgres.js"
import { microsocks } from "./support/proxies.js"

const networks = { native: NodeNetwork.layerNative, portable: NodeNetwork.layerPortable }
const large = "grüße".repeat(256 * 1024)

/** Runs a client on each real driver, and sees that it went through the proxy. */
const throughProxy = <E>(port: number, client: Effect.Effect<unknown, E, NodeNetwork.Services | Scope.Scope>) =>
  Effect.forEach(Object.values(networks), (network) =>
    Effect.gen(function*() {
      const proxy = yield* microsocks({ username: "ann", password: "secret" })
      yield* Effect.provide(Effect.scoped(client), [network, ProxyResolver.layer({ defaultProxy: proxy.uri })])
      expect(proxy.output()).toContain(`connected to 127.0.0.1:${port}`)
    }).pipe(Effect.scoped))

it("the manual has each recipe as it is tested", () => {
  const manual = readFileSync(`${root}/docs/node-interop.md`, "utf8")
  const folder = `${root}/test/interop/recipes`
  for (const name of readdirSync(folder)) expect(manual).toContain(readFileSync(`${folder}/${name}`, "utf8"))
})

it.scopedLive("pg speaks TLS to PostgreSQL, ends with its scope, and lets an idle process end", () =>
  Effect.gen(function*() {
    const { database, host, password, port, user } = yield* postgres
    const config = { database, host, password, port, user, ssl: { ca } }
    yield* throughProxy(
      port,
      Effect.gen(function*() {
        const pool = yield* openPostgres(config)
        const query = "select ssl, $1::text = $2::text as same from pg_stat_ssl where pid = pg_backend_pid()"
        const answers = yield* Effect.promise(() => Promise.all([1, 2, 3].map(() => pool.query(query, [large, large]))))
        for (const { rows } of answers) expect(rows).toEqual([{ ssl: true, same: true }])
      })
    )
    for (const driver of Object.keys(networks)) {
      const child = yield* startScript("test/interop/support/idle-pool.ts", [driver, JSON.stringify(config)])
      expect([yield* child.exit, child.output()]).toEqual([0, expect.stringMatching(/once[^]*again/)])
    }
  }))

it.scopedLive("mysql2 reaches MariaDB, with and without TLS", () =>
  Effect.gen(function*() {
    const config = yield* mariadb
    for (const secure of [false, true]) {
      yield* throughProxy(
        config.port,
        Effect.gen(function*() {
          const pool = yield* openMysql({ ...config, host: "127.0.0.1", ...secure && { ssl: { ca } } })
          const [echoed] = yield* Effect.promise(() => pool.execute("select ? as text", [large]))
          expect(JSON.stringify(echoed) === JSON.stringify([{ text: large }])).toBe(true)
          const [status] = yield* Effect.promise(() => pool.query("show status like 'Ssl_version'"))
          expect(status).toMatchObject([{ Value: secure ? "TLSv1.3" : "" }])
        })
      )
    }
  }))

describe.each(["", "s"])("with the scheme's suffix \"%s\"", (suffix) => {
  const webServer = Effect.gen(function*() {
    const server = suffix === "" ? createServer(mirror) : createSecureServer(localhost, mirror)
    new WebSocketServer({ server, perMessageDeflate: true })
      .on("connection", (socket) => socket.on("message", (message) => socket.send(message)))
    return (yield* served(server)).listener.localAddress.port ?? 0
  })

  it.scopedLive("ws has its message echoed, and closes cleanly", () =>
    Effect.flatMap(webServer, (port) =>
      throughProxy(
        port,
        Effect.gen(function*() {
          const socket = yield* openWebSocket(`ws${suffix}://127.0.0.1:${port}/chat`, { ca })
          socket.once("open", () => socket.send(large))
          expect(String(yield* next(socket, "message")) === large).toBe(true)
          socket.close(1000)
          expect(yield* next(socket, "close")).toBe(1000)
        })
      )).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer)))

  it.scopedLive("undici posts a large body and a small one", () =>
    Effect.flatMap(webServer, (port) =>
      throughProxy(
        port,
        Effect.gen(function*() {
          const dispatcher = yield* openDispatcher({ ca })
          for (const body of [large, "again"]) {
            const url = `http${suffix}://127.0.0.1:${port}/a`
            const response = yield* Effect.promise(() => fetch(url, { dispatcher, method: "POST", body }))
            expect((yield* Effect.promise(() => response.text())).includes(`"body":"${body}"`)).toBe(true)
          }
        })
      )).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer)))
})
