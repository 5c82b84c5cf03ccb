// Uses effect-sockets/platform where none of its optional peers can be found.
import { Effect, Layer } from "#effect"
import { register } from "node:module"

const hook = `export const resolve = (name, context, next) => {
  if (/^(ws$|@effect.(platform-node|cluster|rpc))/.test(name)) throw new Error("Cannot find " + name)
  return next(name, context)
}`
register(`data:text/javascript,${encodeURIComponent(hook)}`)

const { NodeNetwork } = await import("effect-sockets/node")
const Platform = await import("effect-sockets/platform")

const layers = {
  client: Platform.PlatformHttpClient.layer,
  socket: Platform.PlatformSocket.layerServer("127.0.0.1:0"),
  server: Platform.PlatformHttpServer.layer("127.0.0.1:0"),
  webSocket: Platform.PlatformWebSocket.layerConstructorWith({})
}
for (
  const [name, layer] of Object.entries<Layer.Layer<never, Error, Layer.Success<typeof NodeNetwork.layer>>>(layers)
) {
  const built = Effect.scoped(Layer.build(Layer.provide(layer, NodeNetwork.layer)))
  console.log(
    name,
    await Effect.runPromise(Effect.match(built, { onFailure: (e) => e.message, onSuccess: () => "built" }))
  )
}
