/**
 * An `HttpApi` with a WebSocket, for Effect 3. On SIGTERM or Ctrl-C it drains: new clients are refused, WebSockets are
 * told that it is going away, and what is in the oven is delivered. `web/simulation.ts` is the test of that.
 *
 *   node build/examples/v3/web.js [ADDRESS]
 *   curl -X POST http://127.0.0.1:8080/bake/bread
 */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Layer } from "effect"
import { NodeNetwork } from "effect-sockets/node"
import { PlatformHttpServer } from "effect-sockets/platform"
import { app } from "./web/app.js"

app.pipe(
  Layer.provide(PlatformHttpServer.layer(process.argv[2] ?? "127.0.0.1:8080", { drainTimeout: "10 seconds" })),
  Layer.provide(NodeNetwork.layer),
  Layer.launch,
  NodeRuntime.runMain
)
