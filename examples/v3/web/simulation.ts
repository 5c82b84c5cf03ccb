/**
 * The test of the web app's drain, on the simulated network. An interruption is what SIGTERM becomes.
 *
 *   node build/examples/v3/web/simulation.js
 */
import { HttpApiClient, Socket } from "@effect/platform"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect, Fiber, Layer } from "effect"
import { PlatformHttpClient, PlatformHttpServer, PlatformWebSocket } from "effect-sockets/platform"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"
import assert from "node:assert/strict"
import { Api, app } from "./app.js"

const customer = (server: Fiber.Fiber<never, unknown>) =>
  Effect.gen(function*() {
    const { oven } = yield* HttpApiClient.make(Api, { baseUrl: "http://bakery" })
    const socket = yield* Socket.makeWebSocket("ws://bakery/echo")
    const closed = yield* Effect.fork(Effect.flip(socket.run(() => {})))
    const bread = yield* Effect.fork(oven.bake({ path: { what: "bread" } }))

    yield* Effect.sleep("500 millis")
    yield* Fiber.interruptFork(server)

    const goodbye = yield* Fiber.join(closed)
    assert.equal(goodbye.reason === "Close" && goodbye.code, 1001)
    assert.match((yield* Effect.flip(oven.bake({ path: { what: "cake" } }))).message, /connection refused/)
    assert.equal(yield* Fiber.join(bread), "fresh bread")
    yield* Fiber.await(server)
    yield* Console.log("The drain lost nothing.")
  }).pipe(Effect.provide([PlatformHttpClient.layer, PlatformWebSocket.layerConstructor]))

Effect.gen(function*() {
  const sim = yield* SimNetwork.make({ seed: 1, latency: "20 millis", split: 0.5 })
  const server = yield* Effect.fork(
    Layer.launch(app.pipe(Layer.provide(PlatformHttpServer.layer(":80")), Layer.provide(sim.host("bakery"))))
  )
  yield* Effect.sleep("1 second")
  yield* Effect.provide(customer(server), sim.host("customer"))
}).pipe(Effect.scoped, VirtualClock.run, NodeRuntime.runMain)
