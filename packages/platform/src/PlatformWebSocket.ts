/**
 * Effect's `WebSocketConstructor`, dialling through `Client`: `Socket.layerWebSocket` and RPC over it gain proxies, this
 * library's TLS and the simulated network. It needs `ws` once a Layer is built.
 */
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as Socket from "#effect/Socket"
import type * as Client from "../../core/src/Client.js"
import type * as SocketError from "../../core/src/SocketError.js"
import type * as Tls from "../../core/src/Tls.js"
import { load } from "./internal/peers.js"

/** Options of `layerConstructorWith`. Those of a dial apply to each socket. */
export interface Options extends Omit<Client.Options, "tls" | "type" | "applicationProxies"> {
  /** For `wss:` URLs. The certificate is checked against the URL's host. */
  readonly tls?: Omit<Tls.ClientOptions, "alpn"> | undefined
  /** The largest message, in bytes: 100 MiB. A larger one fails the socket, and closes it with the code 1009. */
  readonly maxMessageSize?: number | undefined
}

/**
 * Stands where `NodeSocket.layerWebSocketConstructor` would. Sockets go by the `ProxyResolver` that is provided here,
 * which is asked for the scheme `ws` or `wss`, and they close with the Layer at the latest. A failed dial is an `error`
 * event, whose `error` is the typed one. A bad option or a missing package fails the Layer.
 */
export const layerConstructorWith = (
  options: Options
): Layer.Layer<Socket.WebSocketConstructor, SocketError.InvalidArgument, Client.Requirements> =>
  Layer.effect(
    Socket.WebSocketConstructor,
    Effect.flatMap(
      load("make a WebSocket", "ws", () => import("./internal/web/client.js")),
      ({ makeConstructor }) => makeConstructor(options)
    )
  )

/** `layerConstructorWith` with its defaults. Without `ws` it dies, saying so. */
export const layerConstructor: Layer.Layer<Socket.WebSocketConstructor, never, Client.Requirements> = Layer.orDie(
  layerConstructorWith({})
)
