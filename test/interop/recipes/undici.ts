import { Effect } from "effect"
import type { Tls } from "effect-sockets"
import { NodeDuplex } from "effect-sockets/node"
import { once } from "node:events"
import { Agent, type buildConnector } from "undici"

export const openDispatcher = (tls: Tls.ClientOptions = {}) =>
  Effect.gen(function*() {
    const [plain, secure] = [yield* NodeDuplex.socketFactory(), yield* NodeDuplex.socketFactory({ tls })]
    const connect: buildConnector.connector = ({ hostname, port, protocol }, done) => {
      const [make, usualPort] = protocol === "https:" ? [secure, 443] : [plain, 80]
      const socket = make().connect(Number(port || usualPort), hostname)
      once(socket, "connect").then(() => done(null, socket), (error: Error) => done(error, null))
    }
    return yield* Effect.acquireRelease(
      Effect.sync(() => new Agent({ connect })),
      (agent) => Effect.promise(() => agent.destroy())
    )
  })
