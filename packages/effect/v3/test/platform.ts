/** What the tests of the adapters need of Effect 3's sockets, HTTP and RPC, under names that both majors share. */
import * as HttpIncomingMessage from "@effect/platform/HttpIncomingMessage"
import type * as Socket from "@effect/platform/Socket"
import type * as SocketServer from "@effect/platform/SocketServer"
import * as RpcSerialization from "@effect/rpc/RpcSerialization"
import * as Effect from "effect/Effect"
import * as Inspectable from "effect/Inspectable"
import * as Option from "effect/Option"
import type * as Stream from "effect/Stream"

export * as FetchHttpClient from "@effect/platform/FetchHttpClient"
export * as HttpBody from "@effect/platform/HttpBody"
export * as HttpClient from "@effect/platform/HttpClient"
export * as HttpClientRequest from "@effect/platform/HttpClientRequest"
export * as HttpClientResponse from "@effect/platform/HttpClientResponse"
export * as HttpServer from "@effect/platform/HttpServer"
export * as HttpServerRequest from "@effect/platform/HttpServerRequest"
export * as HttpServerResponse from "@effect/platform/HttpServerResponse"
export * as Rpc from "@effect/rpc/Rpc"
export * as RpcClient from "@effect/rpc/RpcClient"
export * as RpcGroup from "@effect/rpc/RpcGroup"
export * as RpcSerialization from "@effect/rpc/RpcSerialization"
export * as RpcServer from "@effect/rpc/RpcServer"

export const layerBinary = RpcSerialization.layerMsgPack

export const run = <E = never, R = never>(
  socket: Socket.Socket,
  handler: (chunk: Uint8Array) => Effect.Effect<unknown, E, R> | void,
  onOpen?: Effect.Effect<void>
) => socket.run(handler, { onOpen })

export const writerOf = (socket: Socket.Socket) => socket.writer

export const failureOf = (error: unknown) => {
  const { _tag, reason, ...rest } = error as { _tag: string; reason: string }
  return { ...rest, reason, cause: (error as Error).cause }
}

export const whereIs = (address: SocketServer.Address): { host?: string; port?: number; path?: string } =>
  address._tag === "TcpAddress" ? { host: address.hostname, port: address.port } : { path: address.path }

export const withMaxBodySize = (bytes: number) => <A, E, R>(self: Effect.Effect<A, E, R>) =>
  HttpIncomingMessage.withMaxBodySize(self, Option.some(bytes))

/** Where `toJSON` can see which headers are secret. */
export const printed = (value: unknown) =>
  Effect.map(Effect.getFiberRefs, (refs) => Inspectable.withRedactableContext(refs, () => JSON.stringify(value)))

export const untilEnd = <A>(stream: Stream.Stream<A, Socket.SocketError>) => stream
