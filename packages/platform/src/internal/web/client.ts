/** WebSockets of `ws`, on connections that `Client` dials. It imports an optional peer. */
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import type * as Scope from "#effect/Scope"
import type * as Socket from "#effect/Socket"
import { Agent, type ClientRequestArgs } from "node:http"
import { WebSocket } from "ws"
import * as Address from "../../../../core/src/Address.js"
import * as Client from "../../../../core/src/Client.js"
import { settingsOf } from "../../../../core/src/internal/dial/arguments.js"
import { integer } from "../../../../core/src/internal/input/arguments.js"
import type { InvalidArgument } from "../../../../core/src/SocketError.js"
import { ConnectionSocket } from "../../../../node/src/internal/duplex/socket.js"
import type { Options } from "../../PlatformWebSocket.js"
import { noProxyOfItsOwn } from "../http/agent.js"

type Constructor = Effect.Success<typeof Socket.WebSocketConstructor>
type Protocols = string | Array<string> | undefined

/** Effect 4 may give headers besides. */
interface Request {
  readonly protocols?: Protocols
  readonly headers?: Readonly<Record<string, string>> | undefined
}

const dial = ({ host, port, socketPath }: ClientRequestArgs, secure: boolean, options: Options): Client.Dial => {
  const settings = { ...options, tls: secure && { ...options.tls, alpn: ["http/1.1"] } }
  return socketPath
    ? Effect.flatMap(Effect.fromResult(Address.unix(socketPath)), (address) => Client.connect(address, settings))
    : Client.connect({ scheme: secure ? "wss" : "ws", host: String(host), port: Number(port) }, settings)
}

export const makeConstructor = (
  options: Options
): Effect.Effect<Constructor, InvalidArgument, Client.Requirements | Scope.Scope> =>
  Effect.gen(function*() {
    const { maxMessageSize = 100 * 1024 * 1024 } = options
    const maxPayload = yield* Effect.fromResult(integer("make a WebSocket", "maxMessageSize", maxMessageSize, 1))
    yield* Effect.fromResult(settingsOf(options))
    const [runtime, owner] = [yield* Fibers.runtime<Client.Requirements>(), yield* Effect.scope]

    // An agent, since every version of `ws` obeys that: an older one would ignore `createConnection`, and go direct.
    const agentFor = (secure: boolean): Agent =>
      Object.assign(new Agent(noProxyOfItsOwn), {
        protocol: secure ? "https:" : "http:",
        createConnection: (target: ClientRequestArgs) =>
          new ConnectionSocket<Client.Connected, Client.Requirements>(runtime, {
            allowHalfOpen: false,
            resetOnError: false
          }).dial(dial(target, secure, options), owner)
      })

    return (url: string, given?: Protocols | Request) => {
      const { headers, protocols }: Request = typeof given === "object" && !Array.isArray(given)
        ? given
        : { protocols: given }
      const agent = agentFor(/^(wss|https):$/.test(new URL(url).protocol))
      const socket = new WebSocket(url, protocols, { agent, maxPayload, ...headers && { headers } })
      // Closing one that is still opening is an error event, by which time Effect may have stopped listening.
      socket.on("error", () => {})
      return socket as unknown as ReturnType<Constructor>
    }
  })
