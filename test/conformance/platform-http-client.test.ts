import { Clock, Effect, Fiber, Latch, Option, Stream } from "#effect"
import * as Cookies from "#effect/Cookies"
import {
  failureOf,
  HttpBody,
  HttpClient,
  HttpClientRequest,
  type HttpClientResponse,
  printed,
  withMaxBodySize
} from "#effect/test/platform"
import { expect } from "@effect/vitest"
import { Connection, Framing, ProxyResolver } from "effect-sockets"
import { PlatformHttpClient } from "effect-sockets/platform"
import Http from "node:http"
import { ca, localhost, wrongName } from "../support/certificates.js"
import { deadAddress } from "../support/servers.js"
import { flood, listening, readText, some, text } from "./connected.js"
import { onEachDriver } from "./harness.js"
import { httpServer, mirror } from "./node-streams.js"
import { simulated } from "./platform.js"

const json = <E>(response: Effect.Effect<HttpClientResponse.HttpClientResponse, E>) =>
  Effect.flatMap(response, ({ json }) => json)

const failure = <A, E, R>(request: Effect.Effect<A, E, R>) => Effect.map(Effect.flip(request), failureOf)

const bytes = (...parts: ReadonlyArray<string>) => Stream.encodeText(Stream.fromIterable(parts))

/** A peer that is played by hand: `nextRequest` accepts a client and reads the head of its request. */
const scripted = Effect.map(listening(), ({ address, listener }) => ({
  url: `http://${address.toString()}`,
  nextRequest: Effect.flatMap(Effect.flatMap(listener.accept, Connection.fromSocket), headOf)
}))

const headOf = (connection: Connection.Connection) =>
  Effect.map(some(Framing.delimited(connection, "\r\n\r\n").read), (head) => ({ connection, head: text(head) }))

const ok = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"

onEachDriver("The HTTP client", (test) => {
  test("sends each kind of body, all on one connection", () =>
    Effect.gen(function*() {
      const { accepted, url } = yield* httpServer(mirror)
      const client = yield* PlatformHttpClient.make()
      const form = new FormData()
      form.set("name", "value")
      const bodies: Array<[HttpBody.HttpBody, unknown]> = [
        [HttpBody.empty, ""],
        [HttpBody.text("naïve"), "naïve"],
        [HttpBody.raw("raw"), "raw"],
        [HttpBody.stream(bytes("a", "", "b")), "ab"],
        [HttpBody.stream(bytes("a", "b"), "text/plain", 2), "ab"],
        [HttpBody.formData(form), expect.stringContaining("name=\"name\"\r\n\r\nvalue")]
      ]
      for (const method of ["POST", "DELETE"] as const) {
        for (const [body, expected] of bodies) {
          const request = HttpClientRequest.make(method)(`${url}/a?b=c#d`, { body })
          expect(yield* json(client.execute(request))).toMatchObject({ method, url: "/a?b=c", body: expected })
        }
      }
      expect(accepted.length).toBe(1)
    }))

  test("gives the status, headers, cookies and each form of the body", () =>
    Effect.gen(function*() {
      const { address } = yield* httpServer((_, response) => {
        const type = "application/x-www-form-urlencoded"
        response.writeHead(418, { "content-type": type, "set-cookie": ["a=1", "b=2"] }).end("x=y")
      })
      const client = yield* PlatformHttpClient.make()
      const response = yield* client.get(`http://${address.toString()}`)
      expect([response.status, response.remoteAddress]).toEqual([418, Option.some("127.0.0.1")])
      expect(Object.keys(Cookies.toRecord(response.cookies))).toEqual(["a", "b"])
      expect(yield* printed(response)).not.toContain("a=1")
      expect(yield* response.text).toBe("x=y")
      expect((yield* response.arrayBuffer).byteLength).toBe(3)
      expect([...yield* response.urlParamsBody]).toEqual([["x", "y"]])
      expect((yield* response.formData).get("x")).toBe("y")
      expect(yield* failure(response.json)).toMatchObject({ reason: "Decode" })
    }))

  test("checks an https server against the URL's host", () =>
    Effect.gen(function*() {
      const client = yield* PlatformHttpClient.make({ tls: { ca } })
      const good = yield* httpServer(
        (request, response) => response.end(String("encrypted" in request.socket && request.socket.encrypted)),
        { identity: localhost }
      )
      for (let n = 0; n < 2; n++) expect(yield* (yield* client.get(good.url)).text).toBe("true")
      expect(good.accepted.length).toBe(1)
      const bad = yield* httpServer(mirror, { identity: wrongName })
      expect(yield* failure(client.get(bad.url, { headers: { host: "other.test" } })))
        .toMatchObject({ reason: "Transport", cause: { _tag: "BadCertificate", reasons: ["BadIdentity"] } })
    }))

  test("shares maxConnections among requests whose bodies nobody reads", () =>
    Effect.gen(function*() {
      const { accepted, url } = yield* httpServer(mirror)
      const client = yield* PlatformHttpClient.make({ maxConnections: 2 })
      const responses = yield* Effect.all(Array.from({ length: 10 }, () => client.get(url)), { concurrency: 10 })
      expect(responses.map(({ status }) => status)).toEqual(Array(10).fill(200))
      expect(accepted.length).toBe(2)
    }))

  test("keeps no connection when idleTimeout is 0", () =>
    Effect.gen(function*() {
      const { accepted, url } = yield* httpServer(mirror)
      const client = yield* PlatformHttpClient.make({ idleTimeout: 0 })
      for (let n = 0; n < 2; n++) yield* json(client.get(url))
      expect(accepted.length).toBe(2)
    }))

  test("repeats a GET, and not a POST, whose idle connection closes under it", () =>
    Effect.gen(function*() {
      const { nextRequest, url } = yield* scripted
      const client = yield* PlatformHttpClient.make()
      const body = (request: ReturnType<typeof client.get>) =>
        Effect.forkChild(Effect.flatMap(request, ({ text }) => text))
      const first = yield* body(client.get(url))
      const { connection } = yield* nextRequest
      yield* connection.write(ok)
      yield* Fiber.join(first)

      const second = yield* body(client.get(url))
      yield* Effect.andThen(headOf(connection), connection.close)
      const again = yield* nextRequest
      yield* again.connection.write(ok)
      expect(yield* Fiber.join(second)).toBe("ok")

      const third = yield* body(client.post(url))
      yield* Effect.andThen(headOf(again.connection), again.connection.close)
      expect(yield* failure(Fiber.join(third))).toMatchObject({ reason: "Transport" })
    }))

  test("repeats on a new connection when the server has forgotten all that were kept", () =>
    Effect.gen(function*() {
      const { nextRequest, url } = yield* scripted
      const client = yield* PlatformHttpClient.make()
      const get = Effect.forkChild(Effect.flatMap(client.get(url), ({ text }) => text))
      const first = [yield* get, yield* get]
      const kept = [yield* nextRequest, yield* nextRequest]
      for (const { connection } of kept) yield* connection.write(ok)
      for (const fiber of first) yield* Fiber.join(fiber)
      for (const { connection } of kept) {
        yield* Effect.forkChild(Effect.andThen(connection.read, connection.socket.abort))
      }
      const again = yield* get
      yield* Effect.forkChild(Effect.flatMap(nextRequest, ({ connection }) => connection.write(ok)))
      expect(yield* Fiber.join(again)).toBe("ok")
    }))

  test("repeats a request that had waited for its connection, too", () =>
    Effect.gen(function*() {
      const { nextRequest, url } = yield* scripted
      const client = yield* PlatformHttpClient.make({ maxConnections: 1 })
      const get = Effect.flatMap(client.get(url), ({ text }) => text)
      const both = yield* Effect.forkChild(Effect.all([get, get], { concurrency: 2 }))
      const { connection } = yield* nextRequest
      yield* Effect.all([connection.write(ok), headOf(connection), connection.close])
      yield* Effect.forkChild(Effect.flatMap(nextRequest, ({ connection }) => connection.write(ok)))
      expect(yield* Fiber.join(both)).toEqual(["ok", "ok"])
    }))

  test("drops a kept connection on which the server speaks unasked", () =>
    Effect.gen(function*() {
      const { nextRequest, url } = yield* scripted
      const client = yield* PlatformHttpClient.make({ idleTimeout: Infinity })
      const first = yield* Effect.forkChild(Effect.flatMap(client.get(url), ({ text }) => text))
      const { connection } = yield* nextRequest
      yield* Effect.andThen(connection.write(ok), Fiber.join(first))
      yield* connection.write("HTTP/1.1 408 Request Timeout\r\n")
      expect(yield* readText(connection)).toBe("")
    }))

  test("stops an upload that has been answered, releases its Stream, and frees its place", () =>
    Effect.gen(function*() {
      const { nextRequest, url } = yield* scripted
      const client = yield* PlatformHttpClient.make({ maxConnections: 1 })
      const released = yield* Latch.make()
      const endless = Stream.ensuring(Stream.forever(Stream.succeed(new Uint8Array(65536))), released.open)
      for (const body of [HttpBody.stream(endless), HttpBody.uint8Array(flood()), HttpBody.empty]) {
        const response = yield* Effect.forkChild(client.post(url, { body }))
        yield* (yield* nextRequest).connection.write("HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n")
        expect((yield* Fiber.join(response)).status).toBe(413)
      }
      yield* released.await
    }))

  test("hands an http request to an HTTP proxy, and never to a connection that went another way", () =>
    Effect.gen(function*() {
      const origin = yield* httpServer(mirror)
      const proxy = yield* httpServer(mirror)
      const client = yield* PlatformHttpClient.make()
      const as = (login: string) => ProxyResolver.layer({ defaultProxy: `http://${login}@${proxy.address.toString()}` })
      expect(yield* json(client.get(origin.url))).toMatchObject({ url: "/" })
      for (const login of ["ann:one", "ann:two", "ann:one"]) {
        expect(yield* Effect.provide(json(client.get(`${origin.url}/a?b=c`)), as(login))).toMatchObject({
          url: `${origin.url}/a?b=c`,
          headers: { "host": new URL(origin.url).host, "proxy-authorization": `Basic ${btoa(login)}` }
        })
      }
      expect([origin.accepted.length, proxy.accepted.length]).toEqual([1, 2])
      expect(yield* Effect.provide(json(client.get(origin.url)), as("ann")))
        .not.toHaveProperty("headers.proxy-authorization")
    }))

  test("shows no origin the login of a proxy that was set for node:http", () =>
    Effect.gen(function*() {
      const origin = yield* httpServer(mirror)
      const proxy = yield* httpServer(mirror)
      // Deno and the newest Node have it.
      const { setGlobalProxyFromEnv } = Http as { setGlobalProxyFromEnv?: (env: object) => () => void }
      const restore = setGlobalProxyFromEnv?.({ http_proxy: `http://ann:secret@${proxy.address.toString()}` })
      yield* Effect.addFinalizer(() => Effect.sync(() => restore?.()))
      const seen = yield* json((yield* PlatformHttpClient.make()).get(origin.url))
      expect(seen).toMatchObject({ url: "/" })
      expect(seen).not.toHaveProperty("headers.proxy-authorization")
    }))

  test("tunnels when told to, and shows the proxy's login only to the proxy", () =>
    Effect.gen(function*() {
      const { nextRequest, url } = yield* scripted
      const proxies = ProxyResolver.layer({ defaultProxy: url.replace("//", "//ann:secret@") })
      const client = yield* Effect.provide(PlatformHttpClient.make({ tunnel: true }), proxies)
      const response = yield* Effect.forkChild(client.get("http://origin.test/a"))
      const { connection, head } = yield* nextRequest
      expect(head).toMatch(/^CONNECT origin\.test:80 .*Proxy-Authorization/s)
      yield* connection.write("HTTP/1.1 200 OK\r\n\r\n")
      const inner = (yield* headOf(connection)).head
      expect(inner).toMatch(/^GET \/a HTTP\/1\.1\r\nHost: origin\.test\r\n/)
      expect(inner).not.toMatch(/authorization/i)
      yield* connection.write(ok)
      expect((yield* Fiber.join(response)).status).toBe(200)
    }))

  test("closes the connection of a request that is interrupted, before or during its body", () =>
    Effect.gen(function*() {
      const { nextRequest, url } = yield* scripted
      const client = yield* PlatformHttpClient.make()
      const waiting = yield* Effect.forkChild(client.get(url))
      const first = yield* nextRequest
      yield* Fiber.interrupt(waiting)
      expect(yield* readText(first.connection)).toBe("")

      const head = yield* Effect.forkChild(Effect.flatMap(client.get(url), ({ stream }) => Stream.runHead(stream)))
      const second = yield* nextRequest
      yield* second.connection.write(ok.slice(0, -1))
      expect(Option.map(yield* Fiber.join(head), text)).toEqual(Option.some("o"))
      expect(yield* readText(second.connection)).toBe("")
    }))

  test("stalls a server whose body nobody reads", () =>
    Effect.gen(function*() {
      const { nextRequest, url } = yield* scripted
      const response = yield* Effect.forkChild((yield* PlatformHttpClient.make()).get(url))
      const { connection } = yield* nextRequest
      yield* connection.write("HTTP/1.1 200 OK\r\n\r\n")
      yield* connection.socket.setTimeout("200 millis")
      expect((yield* Effect.flip(connection.write(flood())))._tag).toBe("TimedOut")
      expect((yield* Fiber.join(response)).status).toBe(200)
    }))

  test("fails on a body that is cut short, is not HTTP, or passes MaxBodySize", () =>
    Effect.gen(function*() {
      const { nextRequest, url } = yield* scripted
      const client = yield* PlatformHttpClient.make({ idleTimeout: 0 })
      const answered = (answer: string, limit = 2) =>
        Effect.zipWith(
          Effect.flatMap(client.get(url), ({ text }) => text).pipe(
            withMaxBodySize(limit),
            Effect.catch((error) => Effect.succeed(failureOf(error).reason))
          ),
          Effect.flatMap(nextRequest, ({ connection }) => Effect.andThen(connection.write(answer), connection.close)),
          (first) => first,
          { concurrent: true }
        )
      expect(yield* answered(ok)).toBe("ok")
      expect(yield* answered(ok, 1)).toBe("Decode")
      expect(yield* answered(ok.slice(0, -1))).toBe("Decode")
      expect(yield* answered("SSH-2.0\r\n")).toBe("Transport")
    }))

  test("takes 100 interim replies, and no more", () =>
    Effect.gen(function*() {
      const { nextRequest, url } = yield* scripted
      const client = yield* PlatformHttpClient.make({ idleTimeout: 0 })
      const after = (count: number) =>
        Effect.zipWith(
          client.get(url),
          Effect.flatMap(nextRequest, (peer) => peer.connection.write("HTTP/1.1 102 Wait\r\n\r\n".repeat(count) + ok)),
          (first) => first,
          { concurrent: true }
        )
      expect((yield* after(100)).status).toBe(200)
      expect(yield* failure(after(101))).toMatchObject({
        reason: "Transport",
        cause: { _tag: "ProtocolViolation" }
      })
    }))

  test("names what is wrong with a request, and dials nothing for one that cannot be written", () =>
    Effect.gen(function*() {
      const { accepted, url } = yield* httpServer(mirror)
      const client = yield* PlatformHttpClient.make()
      const injected = yield* Effect.flip(client.get(url, { headers: { authorization: "secret\r\nx: y" } }))
      expect([failureOf(injected).reason, injected.message.includes("secret")]).toEqual(["Encode", false])
      expect((yield* failure(client.get(url.replace("http", "ftp")))).reason).toBe("InvalidUrl")
      expect(accepted).toEqual([])

      const post = (body: HttpBody.HttpBody) => failure(client.post(url, { body }))
      expect(yield* post(HttpBody.stream(Stream.fail("broken")))).toMatchObject({ reason: "Encode", cause: "broken" })
      for (const length of [1, 3]) {
        expect((yield* post(HttpBody.stream(bytes("ab"), "text/plain", length))).reason).toBe("Encode")
      }
      for (const options of [{ maxConnections: 0 }, { maxConnections: 1.5 }, { idleTimeout: -1 }]) {
        expect((yield* Effect.flip(PlatformHttpClient.make(options))).message).toContain(Object.keys(options)[0])
      }
    }))

  test("gives a failed dial's typed error as the cause", () =>
    Effect.gen(function*() {
      const address = yield* deadAddress
      const error = yield* Effect.flip(
        Effect.provide(HttpClient.get(`http://${address.toString()}`), PlatformHttpClient.layer)
      )
      expect(failureOf(error)).toMatchObject({ reason: "Transport", cause: { _tag: "ConnectionRefused" } })
      expect(error.message).toContain("connection refused")
    }))
})

for (
  const [hint, millis] of [
    ["", 60_000],
    ["Keep-Alive: max=5, timeout=10\r\n", 9000],
    ["Keep-Alive: timeout=1\r\n", 0]
  ] as const
) {
  simulated(`the HTTP client keeps a connection for ${millis} ms of Effect's Clock`, {}, () =>
    Effect.gen(function*() {
      const { nextRequest, url } = yield* scripted
      yield* Effect.forkChild((yield* PlatformHttpClient.make({ idleTimeout: "1 minute" })).get(url))
      const { connection } = yield* nextRequest
      yield* connection.write(ok.replace("\r\n", `\r\n${hint}`))
      yield* readText(connection)
      expect(yield* Clock.currentTimeMillis).toBe(millis)
    }))
}
