// Runs in a project that has installed the package, and prints the driver that it gets.
import { Effect } from "effect"
import { Network } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"

const { driver, reason } = await Effect.runPromise(Effect.provide(Network.Network, NodeNetwork.layer))
console.log(`${driver}: ${reason}`)
