import { Effect } from "effect"
import { NodeDuplex } from "effect-sockets/node"
import { AbstractConnector, Redis } from "ioredis"

export const openRedis = (host: string, port: number) =>
  Effect.gen(function*() {
    const makeSocket = yield* NodeDuplex.socketFactory()
    class Connector extends AbstractConnector {
      constructor() {
        super(2000) // the milliseconds that `disconnect` waits for the server to close
      }
      connect() {
        return Promise.resolve(this.stream = makeSocket().connect(port, host))
      }
    }
    return yield* Effect.acquireRelease(
      Effect.sync(() => new Redis({ Connector })),
      (redis) => Effect.sync(() => redis.disconnect())
    )
  })
