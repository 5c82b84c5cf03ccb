/** Effect 4's router, with an `HttpApi` and RPC on it. */
import { Effect, Layer, Schema } from "effect"
import { HttpApi, HttpApiBuilder, HttpApiClient, HttpApiEndpoint, HttpApiGroup } from "effect/http-api"

export { HttpRouter } from "effect/http"
export { layerHttp as layerRpcRoute } from "effect/rpc/RpcServer"

const Api = HttpApi.make("api").add(
  HttpApiGroup.make("words").add(
    HttpApiEndpoint.post("shout", "/shout", { payload: Schema.Struct({ text: Schema.String }), success: Schema.String })
  )
)

/** An API that answers with its text in capitals. */
export const apiRoutes = Layer.provide(
  HttpApiBuilder.layer(Api),
  HttpApiBuilder.group(
    Api,
    "words",
    (all) => all.handle("shout", ({ payload }) => Effect.succeed(payload.text.toUpperCase()))
  )
)

/** Calls it through the client that Effect derives. */
export const shout = (baseUrl: string, text: string) =>
  Effect.flatMap(HttpApiClient.make(Api, { baseUrl }), ({ words }) => words.shout({ payload: { text } }))
