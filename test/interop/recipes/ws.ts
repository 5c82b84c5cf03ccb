import { Effect } from "effect"
import type { Tls } from "effect-sockets"
import { NodeDuplex } from "effect-sockets/node"
import { Agent, type ClientRequestArgs } from "node:http"
import { WebSocket } from "ws"

export const openWebSocket = (url: string, tls: Tls.ClientOptions = {}) =>
  Effect.gen(function*() {
    const secure = url.startsWith("wss:")
    const makeSocket = yield* NodeDuplex.socketFactory({ tls: secure && tls })
    const agent = Object.assign(new Agent(), {
      protocol: secure ? "https:" : "http:",
      createConnection: ({ host, port }: ClientRequestArgs) => makeSocket().connect(Number(port), String(host))
    })
    return new WebSocket(url, { agent })
  })
