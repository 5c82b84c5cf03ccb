/** What the tests of the adapters need of Effect 4's sockets, HTTP and RPC, under names that both majors share. */
import * as ByteSize from "effect/ByteSize"
import * as Effect from "effect/Effect"
import * as HttpIncomingMessage from "effect/http/HttpIncomingMessage"
import * as NetAddress from "effect/net/NetAddress"
import * as RpcSerialization from "effect/rpc/RpcSerialization"
import * as Scope from "effect/Scope"
import * as Socket from "effect/socket/Socket"
import * as Stream from "effect/Stream"

export * as FetchHttpClient from "effect/http/FetchHttpClient"
export * as HttpBody from "effect/http/HttpBody"
export * as HttpClient from "effect/http/HttpClient"
export * as HttpClientRequest from "effect/http/HttpClientRequest"
export * as HttpClientResponse from "effect/http/HttpClientResponse"
export * as HttpServer from "effect/http/HttpServer"
export * as HttpServerRequest from "effect/http/HttpServerRequest"
export * as HttpServerResponse from "effect/http/HttpServerResponse"
export * as Rpc from "effect/rpc/Rpc"
export * as RpcClient from "effect/rpc/RpcClient"
export * as RpcGroup from "effect/rpc/RpcGroup"
export * as RpcSerialization from "effect/rpc/RpcSerialization"
export * as RpcServer from "effect/rpc/RpcServer"

export const layerBinary = RpcSerialization.layerSchemaBinary()

const isEnd = ({ reason }: Socket.SocketError) => reason._tag === "SocketCloseError" && reason.code === 1000

/** Connects, and gives each chunk to the handler until the input ends. */
export const run = <E = never, R = never>(
  socket: Socket.Socket,
  handler: (chunk: Uint8Array) => Effect.Effect<unknown, E, R> | void,
  onOpen: Effect.Effect<void> = Effect.void
): Effect.Effect<void, E | Socket.SocketError, R> =>
  Effect.scopedWith((scope) =>
    Effect.gen(function*() {
      const pull = yield* Scope.provide(Socket.readerBytes(socket), scope)
      const next = Effect.catch(pull, (error) => isEnd(error) ? Effect.undefined : Effect.fail(error))
      yield* onOpen
      for (let chunks = yield* next; chunks !== undefined; chunks = yield* next) {
        for (const chunk of chunks) yield* handler(chunk) ?? Effect.void
      }
    })
  )

export const writerOf = (socket: Socket.Socket) => Effect.map(socket.writer, ({ write }) => write)

/** The error of a socket, a server or a request, with its reason as one word: `Open`, `Transport`. */
export const failureOf = (error: unknown) => {
  const { reason } = error as { reason: { _tag: string; cause?: unknown } }
  const { _tag, ...rest } = reason
  return { ...rest, reason: _tag.replace(/^Socket(Server)?|Error$/g, ""), cause: reason.cause }
}

export const whereIs = (address: NetAddress.SocketAddress): { host?: string; port?: number; path?: string } =>
  address._tag === "UnixPathAddress"
    ? { path: address.path }
    : { host: NetAddress.formatHost(address), port: address.port }

export const withMaxBodySize = (bytes: number) =>
  Effect.provideService(HttpIncomingMessage.MaxBodySize, ByteSize.bytes(bytes))

/** Where `toJSON` can see which headers are secret. */
export const printed = (value: unknown) => Effect.sync(() => JSON.stringify(value))

/** A socket's Stream, which ends where the input does. */
export const untilEnd = <A>(stream: Stream.Stream<A, Socket.SocketError>) =>
  Stream.catch(stream, (error) => isEnd(error) ? Stream.empty : Stream.fail(error))
