import { Clock, Context, Effect, Fiber, Latch, Layer, Queue, Stream } from "#effect"
import * as Socket from "#effect/Socket"
import { logsFrom } from "#effect/test/logs"
import {
  failureOf,
  HttpClient,
  HttpServer,
  HttpServerResponse,
  RpcClient,
  RpcSerialization,
  run,
  whereIs,
  writerOf
} from "#effect/test/platform"
import { shout } from "#effect/test/web"
import { expect } from "@effect/vitest"
import { Client, Listener, ProxyProtocol, ProxyResolver } from "effect-sockets"
import { PlatformHttpClient, PlatformHttpServer, PlatformWebSocket } from "effect-sockets/platform"
import { ca, identityFor, wrongName } from "../support/certificates.js"
import { Api, exercise, rpcClient } from "../support/rpc.js"
import { deadAddress } from "../support/servers.js"
import { socksServer } from "../support/socks.js"
import { serveApp } from "../support/web.js"
import { outcomeOf, readText, some, text } from "./connected.js"
import { onEachDriver } from "./harness.js"
import { running } from "./platform.js"

const host = "127.0.0.1"
const quietly = Effect.provide(logsFrom("None"))
const serving = (options?: PlatformHttpServer.Options) => serveApp(PlatformHttpServer.layer(`${host}:0`, options))
const clients = (options: PlatformWebSocket.Options = {}) =>
  Layer.mergeAll(PlatformHttpClient.layerWith(options), PlatformWebSocket.layerConstructorWith(options))
const get = (url: string) => Effect.flatMap(HttpClient.get(url), ({ text }) => text)

/** Uses each part of the app, and gives the address that it sees. */
const tour = (origin: string) =>
  Effect.gen(function*() {
    expect(yield* shout(origin, "héllo")).toBe("HÉLLO")

    const socket = yield* Socket.makeWebSocket(`${origin.replace("http", "ws")}/echo`)
    const { chunks } = yield* running(socket)
    yield* (yield* writerOf(socket))("ping")
    expect(yield* Queue.take(chunks)).toBe("ping")

    const overHttp = yield* Layer.build(RpcClient.layerProtocolHttp({ url: `${origin}/rpc` }))
    const api = yield* Effect.provide(RpcClient.make(Api), overHttp)
    expect(yield* api.Echo({ text: "over HTTP" })).toBe("over HTTP")
    expect(yield* Effect.flip(api.Refuse())).toBe("refused")
    expect([...yield* Stream.runCollect(api.Count({ to: 300 }))].length).toBe(300)

    const rpcSocket = Socket.makeWebSocket(`${origin.replace("http", "ws")}/rpc-socket`)
    yield* exercise(yield* Effect.provideServiceEffect(rpcClient(), Socket.Socket, rpcSocket))
    return yield* get(`${origin}/peer`)
  }).pipe(Effect.scoped, Effect.provide(RpcSerialization.layerNdjson))

/** A client that is played by hand. */
const asking = (port: number, path: string, headers = "") =>
  Effect.tap(
    Client.connect({ host, port }),
    (client) => client.write(`GET ${path} HTTP/1.1\r\nHost: a\r\n${headers}\r\n`)
  )

const upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
const key = `Sec-WebSocket-Key: ${btoa("sixteen letters!")}\r\n`

onEachDriver("an HttpApi, a WebSocket, and RPC over each", (test) => {
  test("run in the clear", () =>
    Effect.gen(function*() {
      const { port } = yield* serving()
      expect(yield* Effect.provide(tour(`http://${host}:${port}`), clients())).toBe(host)
    }).pipe(quietly))

  test("run over TLS through a proxy, which alone knows the name", () =>
    Effect.gen(function*() {
      const { port } = yield* serving({ tls: { identity: identityFor("app.test") } })
      const proxy = yield* socksServer({ redirect: () => ({ host, port }) })
      const proxies = ProxyResolver.layer({ uriProxies: { https: proxy.uri, wss: proxy.uri } })
      yield* Effect.provide(tour("https://app.test"), Layer.provide(clients({ tls: { ca } }), proxies))
      expect(new Set(proxy.requests.map(({ host, port }) => `${host}:${port}`))).toEqual(new Set(["app.test:443"]))
    }).pipe(quietly))

  test("run behind the PROXY protocol, and see the client that it names", () =>
    Effect.gen(function*() {
      const { port } = yield* serving({ middleware: ProxyProtocol.handler({ trusted: [host] }) })
      const onEvent = (event: Client.Event) =>
        event._tag === "Connected"
          ? Effect.orDie(event.connection.write("PROXY TCP4 192.0.2.1 192.0.2.2 50000 80\r\n"))
          : Effect.void
      expect(yield* Effect.provide(tour(`http://${host}:${port}`), clients({ onEvent }))).toBe("192.0.2.1")
    }).pipe(quietly))
})

onEachDriver("PlatformHttpServer", (test, driver) => {
  test("drains: refuses clients, closes idle ones, says goodbye to WebSockets, and finishes requests", () =>
    Effect.gen(function*() {
      const { entered, port, release, stop } = yield* serving({ drainTimeout: "1 hour" })
      const idle = yield* Effect.tap(asking(port, "/peer"), ({ read }) => read)
      const { fiber, opened } = yield* running(yield* Socket.makeWebSocket(`ws://${host}:${port}/echo`))
      const busy = yield* asking(port, "/slow")
      yield* Effect.andThen(entered, opened)

      const stopping = yield* Effect.forkChild(stop)
      expect(failureOf(yield* Effect.flip(Fiber.join(fiber)))).toMatchObject({ reason: "Close", code: 1001 })
      yield* readText(idle)
      expect(yield* outcomeOf(Client.connect({ host, port }))).toBe("ConnectionRefused")
      yield* release
      expect(yield* readText(busy)).toMatch(/^HTTP\/1\.1 200 .*done$/s)
      yield* Fiber.join(stopping)
    }).pipe(Effect.provide(PlatformWebSocket.layerConstructor)))

  test("tells a request when the drain begins, also that of a listener which is closed", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.listen(`${host}:0`)
      const { entered, port } = yield* serveApp(PlatformHttpServer.layerFromListener(listener))
      const waiting = yield* asking(port, "/until-drain")
      yield* Effect.andThen(entered, listener.close)
      expect(yield* readText(waiting)).toMatch(/done$/)
    }))

  test("interrupts a request at the deadline, and waits for its finalizers", () =>
    Effect.gen(function*() {
      const { entered, notes, port, stop } = yield* serving({ drainTimeout: "10 millis" })
      yield* asking(port, "/slow")
      yield* Effect.andThen(entered, stop)
      expect(notes).toEqual(["cleaned up"])
    }).pipe(quietly))

  test("does not wait for a client that has said nothing, in the clear or before TLS", () =>
    Effect.gen(function*() {
      for (const tls of [undefined, { identity: wrongName }]) {
        const accepted = yield* Latch.make()
        const { port, stop } = yield* serving({
          tls,
          drainTimeout: "1 hour",
          middleware: (handle) => (connection) => Effect.andThen(accepted.open, handle(connection))
        })
        const silent = yield* Client.connect({ host, port })
        const start = yield* Effect.andThen(accepted.await, Clock.currentTimeMillis)
        yield* Effect.andThen(stop, silent.readable)
        // Sooner than the handshake's own limit would end it. Only virtual time can say so exactly.
        if (driver === "simulated") expect((yield* Clock.currentTimeMillis) - start).toBeLessThan(1000)
      }
    }))

  test("does not wait to answer a client that has gone", () =>
    Effect.gen(function*() {
      const { entered, notes, port, stop } = yield* serving({ drainTimeout: "1 hour" })
      const client = yield* Client.connect({ host, port })
      yield* client.write("HEAD /slow HTTP/1.1\r\nHost: a\r\n\r\nHEAD /peer HTTP/1.1\r\nHost: a\r\n\r\n")
      yield* Effect.all([entered, client.socket.abort, stop])
      expect(notes).toEqual(["cleaned up"])
    }).pipe(quietly))

  test("takes no more connections than it has workers, and a WebSocket is one", () =>
    Effect.gen(function*() {
      const { port } = yield* serving({ workers: 1, whenFull: "shed" })
      expect(text(yield* some((yield* asking(port, "/echo", upgrade + key)).read))).toMatch(/^HTTP\/1\.1 101 /)
      expect(yield* readText(yield* Client.connect({ host, port }))).toBe("")
    }).pipe(Effect.scoped, quietly))

  test("frees the worker of an upgrade that is refused, declined or reset", () =>
    Effect.gen(function*() {
      const { port, stop } = yield* serving({ workers: 1, drainTimeout: "1 hour" })
      expect(yield* readText(yield* asking(port, "/echo", upgrade))).toMatch(/^HTTP\/1\.1 400 /)
      expect(yield* readText(yield* asking(port, "/nowhere", upgrade + key))).toMatch(/^HTTP\/1\.1 404 /)
      const abrupt = yield* asking(port, "/echo", upgrade + key)
      yield* Effect.andThen(abrupt.read, abrupt.socket.abort)
      expect(yield* readText(yield* asking(port, "/peer", "Connection: close\r\n"))).toMatch(/^HTTP\/1\.1 200 /)
      yield* stop
    }).pipe(quietly))

  test("closes a WebSocket whose message is too large, and obeys Node's options", () =>
    Effect.gen(function*() {
      const { port } = yield* serving({ maxMessageSize: 10, http: { maxHeaderSize: 1024 } })
      const socket = yield* Socket.makeWebSocket(`ws://${host}:${port}/echo`)
      const { fiber } = yield* running(socket)
      yield* (yield* writerOf(socket))("x".repeat(11))
      expect(failureOf(yield* Effect.flip(Fiber.join(fiber)))).toMatchObject({ reason: "Close", code: 1009 })
      expect(yield* readText(yield* asking(port, "/", `Padding: ${"x".repeat(1024)}\r\n`))).toMatch(/^HTTP\/1\.1 431 /)
    }).pipe(Effect.provide(PlatformWebSocket.layerConstructor), quietly))

  test("serves one app after another at the same address", () =>
    Effect.gen(function*() {
      const server = Context.get(yield* Layer.build(PlatformHttpServer.layer(`${host}:0`)), HttpServer.HttpServer)
      for (const word of ["first", "second"]) {
        const served = server.serve(Effect.succeed(HttpServerResponse.text(word)))
        const asked = Effect.provide(get(`http://${host}:${whereIs(server.address).port}`), PlatformHttpClient.layer)
        expect(yield* Effect.scoped(Effect.andThen(served, asked))).toBe(word)
      }
    }))

  test("fails its Layer on an address in use or a bad option, naming it", () =>
    Effect.gen(function*() {
      const { localAddress } = yield* Listener.listen(`${host}:0`)
      const cases: ReadonlyArray<[string, PlatformHttpServer.Options, string]> = [
        [localAddress.toString(), {}, "in use"],
        [`${host}:0`, { workers: 0 }, "workers"],
        [`${host}:0`, { maxMessageSize: 0 }, "maxMessageSize"],
        [`${host}:0`, { http: { requestTimeout: -1 } }, "requestTimeout"],
        [`${host}:0`, { tls: { identity: { cert: "", key: "" } } }, "cert"]
      ]
      for (const [address, options, named] of cases) {
        const error = yield* Effect.flip(Effect.scoped(Layer.build(PlatformHttpServer.layer(address, options))))
        expect([error._tag, error.message]).toEqual(["ServeError", expect.stringContaining(named)])
      }
    }))
})

onEachDriver("PlatformWebSocket", (test) => {
  const failure = (url: string) =>
    Effect.map(Effect.flip(Effect.flatMap(Socket.makeWebSocket(url), (socket) => run(socket, () => {}))), failureOf)

  test("gives a failed dial's typed error in its error event", () =>
    Effect.gen(function*() {
      expect(yield* failure(`ws://${(yield* deadAddress).toString()}`))
        .toMatchObject({ reason: "Open", cause: { error: { _tag: "ConnectionRefused" } } })
      const { port } = yield* serving({ tls: { identity: wrongName } })
      expect(yield* failure(`wss://${host}:${port}/echo`))
        .toMatchObject({ reason: "Open", cause: { error: { _tag: "BadCertificate", reasons: ["BadIdentity"] } } })
    }).pipe(Effect.provide(PlatformWebSocket.layerConstructorWith({ tls: { ca } })), quietly))

  test("fails on a message that is too large, and its Layer on a bad option", () =>
    Effect.gen(function*() {
      const socket = yield* Socket.makeWebSocket(`ws://${host}:${(yield* serving()).port}/echo`)
      const { fiber } = yield* running(socket)
      yield* (yield* writerOf(socket))("x".repeat(11))
      expect(failureOf(yield* Effect.flip(Fiber.join(fiber))).reason).toBe("Read")
      for (const options of [{ maxMessageSize: -1 }, { attemptDelay: 1 }]) {
        const error = yield* Effect.flip(Layer.build(PlatformWebSocket.layerConstructorWith(options)))
        expect(error.message).toContain(Object.keys(options)[0])
      }
    }).pipe(Effect.provide(PlatformWebSocket.layerConstructorWith({ maxMessageSize: 10 })), quietly))
})
