import { Context, Effect, Layer } from "#effect"
import type { Socket } from "#effect/Socket"
import { SocketServer } from "#effect/SocketServer"
import { logsFrom } from "#effect/test/logs"
import { RpcSerialization, whereIs } from "#effect/test/platform"
import * as NodeSocket from "@effect/platform-node/NodeSocket"
import * as NodeSocketServer from "@effect/platform-node/NodeSocketServer"
import { expect } from "@effect/vitest"
import { Client, ProxyResolver } from "effect-sockets"
import { PlatformSocket } from "effect-sockets/platform"
import { ca, localhost } from "../support/certificates.js"
import { exercise, rpcClient, rpcServer, serializations } from "../support/rpc.js"
import { socksServer } from "../support/socks.js"
import { readText } from "./connected.js"
import { onEachDriver } from "./harness.js"

const host = "127.0.0.1"

/** Starts the service, and gives its port. */
const serve = <E, R>(server: Layer.Layer<SocketServer, E, R>) =>
  Effect.map(Layer.build(Layer.provideMerge(rpcServer, server)), (context) => {
    const { address } = Context.get(context, SocketServer)
    return whereIs(address).port ?? 0
  })

const connect = <E, R>(socket: Layer.Layer<Socket, E, R>) =>
  Effect.flatMap(Layer.build(socket), (context) => Effect.provide(rpcClient(), context))

const ours = PlatformSocket.layerServer(`${host}:0`)

onEachDriver("Effect's RPC", (test, driver) => {
  for (const [name, serialization] of Object.entries(serializations)) {
    test(`calls and streams between our socket and our server, in ${name}`, () =>
      Effect.gen(function*() {
        const api = yield* connect(PlatformSocket.layer({ host, port: yield* serve(ours) }))
        yield* exercise(api)
        expect(yield* api.Peer()).toBe(host)
      }).pipe(Effect.provide(serialization)))

    // Node's sockets cannot reach a simulated network.
    if (driver === "simulated") continue

    test(`calls and streams from our socket to platform-node's server, in ${name}`, () =>
      Effect.gen(function*() {
        const port = yield* serve(NodeSocketServer.layer({ host, port: 0 }))
        yield* exercise(yield* connect(PlatformSocket.layer({ host, port })))
      }).pipe(Effect.provide(serialization)))

    test(`calls and streams from platform-node's socket to our server, in ${name}`, () =>
      Effect.gen(function*() {
        yield* exercise(yield* connect(NodeSocket.layerNet({ host, port: yield* serve(ours) })))
      }).pipe(Effect.provide(serialization)))
  }

  test("calls and streams over TLS through a SOCKS5 proxy, which alone knows the name", () =>
    Effect.gen(function*() {
      const port = yield* serve(PlatformSocket.layerServer(`${host}:0`, { tls: { identity: localhost } }))
      const proxy = yield* socksServer({ login: { username: "u", password: "p" }, redirect: () => ({ host, port }) })
      const socket = PlatformSocket.layer("api.test:7000", { tls: { ca, serverName: "localhost" } })
      yield* exercise(yield* connect(Layer.provide(socket, ProxyResolver.layer({ defaultProxy: proxy.uri }))))
      expect(proxy.requests).toEqual([{ host: "api.test", port: 7000 }])
      // As the scope ends, the proxy cuts the TLS short, and the server would warn of it.
    }).pipe(Effect.provide(serializations.binary), Effect.provide(logsFrom("Error"))))

  test("closes the connection of a message that is too large, and no other", () =>
    Effect.gen(function*() {
      const port = yield* serve(ours)
      const api = yield* connect(PlatformSocket.layer({ host, port }))
      const greedy = yield* Client.connect({ host, port })
      yield* greedy.write("x".repeat(5000))
      expect(yield* readText(greedy)).toBe("")
      expect(yield* api.Echo({ text: "fine" })).toBe("fine")
    }).pipe(Effect.provide(RpcSerialization.layerNdjsonWith({ maxBufferSize: 4096 }))))
})
