/** The tour that `npm start` runs. Its real sockets are all on loopback. */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect } from "effect"
import { Network } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { explorer } from "./tour/explorer.js"
import { proxies } from "./tour/proxies.js"
import { service } from "./tour/service.js"
import { simulation } from "./tour/simulation.js"

Effect.gen(function*() {
  const { driver, reason } = yield* Network.Network
  yield* Console.log(`effect-sockets runs on its ${driver} driver: ${reason}.`)
  yield* service
  yield* Console.log()
  yield* proxies
  yield* Console.log()
  yield* simulation
  yield* Console.log()
  yield* explorer
}).pipe(Effect.provide(NodeNetwork.layer), NodeRuntime.runMain)
