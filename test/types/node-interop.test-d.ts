import type { Effect, Scope, Stream } from "#effect"
import type { Client, Connection, Service, SocketError } from "effect-sockets"
import { NodeDuplex, NodeHttp } from "effect-sockets/node"
import type { Server } from "node:http"
import type { Http2SecureServer, Http2Server } from "node:http2"
import type { Server as HttpsServer } from "node:https"
import type { Socket } from "node:net"
import type { Duplex } from "node:stream"
import type { ClientConfig } from "pg"
import { expectTypeOf, test } from "vitest"

declare const connection: Connection.Connection
declare const connections: Stream.Stream<Connection.Connection, "broken", "Source" | Scope.Scope>
declare const audit: Effect.Effect<void, "denied", "Audit">
declare const server: Server
declare const stream: Duplex

type Factory = () => NodeDuplex.DiallingSocket

test("the conversions need only a scope", () => {
  expectTypeOf(NodeDuplex.fromConnection(connection))
    .toEqualTypeOf<Effect.Effect<NodeDuplex.SocketLike, never, Scope.Scope>>()
  expectTypeOf(NodeDuplex.toConnection(stream))
    .toEqualTypeOf<Effect.Effect<Connection.Connection, SocketError.InvalidArgument, Scope.Scope>>()
})

test("a socket factory needs what its dials need, and fits pg", () => {
  expectTypeOf(NodeDuplex.socketFactory())
    .toEqualTypeOf<Effect.Effect<Factory, never, Client.Requirements | Scope.Scope>>()
  expectTypeOf(NodeDuplex.socketFactory({ onEvent: () => audit }))
    .toEqualTypeOf<Effect.Effect<Factory, never, Client.Requirements | Scope.Scope | "Audit">>()
  expectTypeOf<Factory>().toExtend<ClientConfig["stream"]>()
})

test("serving HTTP adds nothing to the Stream's errors and requirements but bad options", () => {
  expectTypeOf(NodeHttp.serve(connections, server))
    .toEqualTypeOf<Effect.Effect<void, "broken" | SocketError.InvalidArgument, "Source">>()
  expectTypeOf(NodeHttp.handler(server))
    .toEqualTypeOf<Effect.Effect<Service.Handler<Connection.Connection>, never, Scope.Scope>>()
})

test("our sockets go where a net.Socket is asked for, and each of Node's servers can be served", () => {
  expectTypeOf<NodeDuplex.SocketLike | NodeDuplex.DiallingSocket>().toExtend<Socket>()
  expectTypeOf<HttpsServer | Http2Server | Http2SecureServer>().toExtend<Parameters<typeof NodeHttp.handler>[0]>()
})
