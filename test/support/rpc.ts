/** A small RPC service, for whichever `Socket` and `SocketServer` are provided. */
import { Effect, Layer, Option, Schema, Stream } from "#effect"
import { layerBinary, Rpc, RpcClient, RpcGroup, RpcSerialization, RpcServer } from "#effect/test/platform"
import { expect } from "@effect/vitest"
import { PlatformSocket } from "effect-sockets/platform"

export const Api = RpcGroup.make(
  Rpc.make("Echo", { payload: { text: Schema.String }, success: Schema.String }),
  Rpc.make("Refuse", { error: Schema.Literal("refused") }),
  Rpc.make("Count", { payload: { to: Schema.Number }, success: Schema.Number, stream: true }),
  Rpc.make("Peer", { success: Schema.UndefinedOr(Schema.String) })
)

export const handlers = Api.toLayer({
  Echo: ({ text }) => Effect.succeed(text),
  Refuse: () => Effect.fail("refused" as const),
  Count: ({ to }) => Stream.range(1, to, 100),
  Peer: () =>
    Effect.map(
      Effect.serviceOption(PlatformSocket.CurrentConnection),
      (connection) => Option.getOrUndefined(connection)?.remoteAddress.host
    )
})

export const serializations = { ndjson: RpcSerialization.layerNdjson, binary: layerBinary }

export const rpcServer = RpcServer.layer(Api).pipe(Layer.provide([handlers, RpcServer.layerProtocolSocketServer]))

/** A client that lives as long as the scope. */
export const rpcClient = (options?: Parameters<typeof RpcClient.makeProtocolSocket>[0]) =>
  Effect.provideServiceEffect(RpcClient.make(Api), RpcClient.Protocol, RpcClient.makeProtocolSocket(options))

export type Api = Effect.Success<ReturnType<typeof rpcClient>>

/** Calls that are many, large and failing; a stream to its end, one left early, and one whose consumer makes calls. */
export const exercise = (api: Api) =>
  Effect.gen(function*() {
    const texts = [...Array.from({ length: 100 }, (_, index) => `call ${index}`), "x".repeat(1_000_000)]
    expect(yield* Effect.forEach(texts, (text) => api.Echo({ text }), { concurrency: "unbounded" })).toEqual(texts)
    expect(yield* Effect.flip(api.Refuse())).toBe("refused")
    expect([...yield* Stream.runCollect(api.Count({ to: 1000 }))]).toEqual(
      Array.from({ length: 1000 }, (_, n) => n + 1)
    )
    // The stream's buffer is full all the while, so the handler of its chunk is waiting when each reply comes.
    const echoed = api.Count({ to: 1e9 }).pipe(Stream.mapEffect((n) => api.Echo({ text: `${n},` })), Stream.take(3))
    expect(yield* Stream.mkString(echoed)).toBe("1,2,3,")
    expect(yield* api.Echo({ text: "still there" })).toBe("still there")
  })
