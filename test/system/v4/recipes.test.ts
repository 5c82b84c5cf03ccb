/** The recipes of docs/platform.md, as the page prints them but for their addresses. */
import { expect, it } from "@effect/vitest"
import { ConfigProvider, Effect, Layer, Schema, type Scope } from "effect"
import { NodeNetwork } from "effect-sockets/node"
import { PlatformHttpServer, PlatformWebSocket } from "effect-sockets/platform"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"
import { HttpRouter, HttpServerResponse } from "effect/http"
import { Rpc, RpcClient, RpcGroup, RpcSerialization, RpcServer } from "effect/rpc"
import { Socket } from "effect/socket"
import { freePort, waitForPort } from "../../support/processes.js"
import { recipe } from "../../support/recipes.js"

const page = "docs/platform.md"
type Program = Effect.Effect<unknown, unknown>

/** With no proxy variables. */
const test = (name: string, body: (port: number) => Effect.Effect<unknown, unknown, Scope.Scope>) =>
  it.live(name, () =>
    Effect.flatMap(freePort, body).pipe(
      Effect.scoped,
      Effect.provideService(ConfigProvider.ConfigProvider, ConfigProvider.fromUnknown({}))
    ))

const web = (port: number) => Layer.provide(PlatformHttpServer.layer(`127.0.0.1:${port}`), NodeNetwork.layer)

test("the web server answers", (port) =>
  Effect.gen(function*() {
    const { server } = yield* recipe<{ server: Program }>(page, "PlatformHttpServer.layer", {
      ":8080": `127.0.0.1:${port}`,
      "HttpRouter.serve": "export const server = HttpRouter.serve",
      "NodeRuntime.runMain": ""
    })
    yield* Effect.andThen(Effect.forkScoped(server), waitForPort(port))
    expect(yield* Effect.promise(async () => (await fetch(`http://127.0.0.1:${port}/`)).text())).toBe("Hello")
  }))

it.live("the web app answers on the simulator", () =>
  Effect.gen(function*() {
    const { greeting } = yield* recipe<{ greeting: Program }>(page, "export const greeting")
    expect(yield* greeting).toBe("Hello")
  }))

test("the HTTP client fetches JSON", (port) =>
  Effect.gen(function*() {
    const { health } = yield* recipe<{ health: Program }>(page, "export const health", {
      "https://api.internal": `http://127.0.0.1:${port}`
    })
    const routes = HttpRouter.add("GET", "/health", HttpServerResponse.jsonUnsafe({ up: true }))
    yield* Layer.build(Layer.provide(HttpRouter.serve(routes), web(port)))
    expect(yield* health).toEqual({ up: true })
  }))

test("the WebSocket client carries RPC", (port) =>
  Effect.gen(function*() {
    const { protocol } = yield* recipe<{ protocol: Layer.Layer<RpcClient.Protocol, unknown> }>(
      page,
      "PlatformWebSocket.layerConstructor",
      { "wss://api.internal": `ws://127.0.0.1:${port}` }
    )
    const Api = RpcGroup.make(Rpc.make("Ping", { success: Schema.String }))
    const routes = RpcServer.layerHttp({ group: Api, path: "/rpc", protocol: "websocket" }).pipe(
      Layer.provide([Api.toLayer({ Ping: () => Effect.succeed("pong") }), RpcSerialization.layerJson])
    )
    yield* Layer.build(Layer.provide(HttpRouter.serve(routes), web(port)))
    const ping = Effect.scoped(Effect.flatMap(RpcClient.make(Api), (api) => api.Ping()))
    expect(yield* Effect.provide(ping, protocol)).toBe("pong")
  }))

it.live("a failed WebSocket dial has its typed error where the page says", () =>
  Effect.gen(function*() {
    const sim = yield* SimNetwork.make({ seed: 1 })
    yield* sim.addHost("web")
    const error = yield* Socket.makeWebSocket("ws://web/").pipe(
      Effect.flatMap((socket) => socket.reader),
      Effect.provide(Layer.provide(PlatformWebSocket.layerConstructor, sim.host("client"))),
      Effect.flip
    )
    expect(error).toHaveProperty("reason.cause.error._tag", "ConnectionRefused")
  }).pipe(Effect.scoped, VirtualClock.run))

test("the RPC server greets its client", (port) =>
  Effect.gen(function*() {
    const { client, server } = yield* recipe<{ client: Program; server: Program }>(page, "PlatformSocket.layerServer", {
      ":7000": `:${port}`
    })
    yield* Effect.andThen(Effect.forkScoped(server), waitForPort(port))
    expect(yield* client).toBe("Hello, world")
  }))
