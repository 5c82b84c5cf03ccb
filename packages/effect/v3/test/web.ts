/** Effect 3's router, with an `HttpApi` and RPC on it. The twin for Effect 4 says what each is. */
import {
  HttpApi,
  HttpApiBuilder,
  HttpApiClient,
  HttpApiEndpoint,
  HttpApiGroup,
  HttpLayerRouter
} from "@effect/platform"
import { Effect, Layer, Schema } from "effect"

export { HttpLayerRouter as HttpRouter } from "@effect/platform"
export { layerHttpRouter as layerRpcRoute } from "@effect/rpc/RpcServer"

const Api = HttpApi.make("api").add(
  HttpApiGroup.make("words").add(
    HttpApiEndpoint.post("shout", "/shout").setPayload(Schema.Struct({ text: Schema.String })).addSuccess(Schema.String)
  )
)

export const apiRoutes = Layer.provide(
  HttpLayerRouter.addHttpApi(Api),
  HttpApiBuilder.group(
    Api,
    "words",
    (all) => all.handle("shout", ({ payload }) => Effect.succeed(payload.text.toUpperCase()))
  )
)

export const shout = (baseUrl: string, text: string) =>
  Effect.flatMap(HttpApiClient.make(Api, { baseUrl }), ({ words }) => words.shout({ payload: { text } }))
