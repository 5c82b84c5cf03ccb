import type { Effect, Layer, Scope } from "#effect"
import type { HttpClient } from "#effect/HttpClient"
import type { ServeError } from "#effect/HttpServerError"
import type { Socket, SocketError, WebSocketConstructor } from "#effect/Socket"
import type { Service as Server, SocketServer, SocketServerError } from "#effect/SocketServer"
import type * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import { expectTypeOf, test } from "@effect/vitest"
import {
  type Client,
  type Connection,
  Handler,
  type Listener,
  type Network,
  ProxyProtocol,
  type SocketError as Ours,
  type Tls
} from "effect-sockets"
import { PlatformHttpClient, PlatformHttpServer, PlatformSocket, PlatformWebSocket } from "effect-sockets/platform"

interface Audit {
  readonly audit: true
}
declare const audit: (event: Client.Event) => Effect.Effect<void, "mine", Audit | Scope.Scope>
declare const connection: Connection.Connection
declare const listener: Listener.Listener<"public" | "admin">
declare const trust: ProxyProtocol.Options

test("a socket fails only with the platform's error, and requires what a dial does", () => {
  expectTypeOf(PlatformSocket.layer("db:1")).toEqualTypeOf<Layer.Layer<Socket, SocketError, Client.Requirements>>()
  expectTypeOf(PlatformSocket.make("db:1")).toEqualTypeOf<Effect.Effect<Socket, SocketError, Client.Requirements>>()
  expectTypeOf(PlatformSocket.fromConnection(connection)).toEqualTypeOf<Effect.Effect<Socket, SocketError>>()
})

test("onEvent adds its requirements, less the scope, which is the connection's", () => {
  expectTypeOf(PlatformSocket.layer("db:1", { onEvent: audit }))
    .toEqualTypeOf<Layer.Layer<Socket, SocketError, Client.Requirements | Audit>>()
})

test("a server fails only with the platform's error", () => {
  expectTypeOf(PlatformSocket.layerServer(":0"))
    .toEqualTypeOf<Layer.Layer<SocketServer, SocketServerError, Network.Network | Tls.Tls>>()
  expectTypeOf(PlatformSocket.makeServer([":0", ":1"]))
    .toEqualTypeOf<Effect.Effect<Server, SocketServerError, Network.Network | Tls.Tls | Scope.Scope>>()
  expectTypeOf(PlatformSocket.fromListener(listener))
    .toEqualTypeOf<Effect.Effect<Server, SocketServerError, Tls.Tls>>()
})

test("the combinators of handlers serve as middleware", () => {
  const server = PlatformSocket.layerServer(":0", {
    middleware: (handle) => ProxyProtocol.handler(Handler.idleTimeout(handle, "1 minute"), trust)
  })
  expectTypeOf(server).toEqualTypeOf<Layer.Layer<SocketServer, SocketServerError, Network.Network | Tls.Tls>>()
})

test("the HTTP client fails to build only on its options", () => {
  expectTypeOf(PlatformHttpClient.layer).toEqualTypeOf<Layer.Layer<HttpClient, never, Client.Requirements>>()
  expectTypeOf(PlatformHttpClient.layerWith({}))
    .toEqualTypeOf<Layer.Layer<HttpClient, Ours.InvalidArgument, Client.Requirements>>()
})

test("the web Layers stand where platform-node's would, and need a network", () => {
  type Provided = Layer.Success<ReturnType<typeof NodeHttpServer.layer>>
  expectTypeOf(PlatformHttpServer.layer(":0", { middleware: ProxyProtocol.handler(trust) }))
    .toEqualTypeOf<Layer.Layer<Provided, ServeError, Network.Network | Tls.Tls>>()
  expectTypeOf(PlatformHttpServer.layerFromListener(listener)).toEqualTypeOf<
    Layer.Layer<Provided, ServeError, Tls.Tls>
  >()
  expectTypeOf(PlatformWebSocket.layerConstructor)
    .toEqualTypeOf<Layer.Layer<WebSocketConstructor, never, Client.Requirements>>()
})
