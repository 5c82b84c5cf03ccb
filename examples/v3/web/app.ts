/** An `HttpApi` and a WebSocket. Nothing here knows which sockets it runs on. */
import {
  HttpApi,
  HttpApiBuilder,
  HttpApiEndpoint,
  HttpApiGroup,
  HttpLayerRouter,
  HttpServerResponse
} from "@effect/platform"
import { Console, Effect, Layer, Schema } from "effect"

export const Api = HttpApi.make("bakery").add(
  HttpApiGroup.make("oven").add(
    HttpApiEndpoint.post("bake", "/bake/:what").setPath(Schema.Struct({ what: Schema.String })).addSuccess(
      Schema.String
    )
  )
)

const oven = HttpApiBuilder.group(
  Api,
  "oven",
  (handlers) =>
    handlers.handle(
      "bake",
      ({ path: { what } }) =>
        Effect.as(Effect.andThen(Console.log(`baking ${what}`), Effect.sleep("1 second")), `fresh ${what}`)
    )
)

const echo = HttpLayerRouter.add("GET", "/echo", (request) =>
  Effect.gen(function*() {
    const socket = yield* request.upgrade
    // It ends when the socket closes, whoever closes it and with whichever code.
    yield* Effect.ignore(socket.runRaw(yield* socket.writer))
    return HttpServerResponse.empty()
  }))

export const app = HttpLayerRouter.serve(Layer.merge(Layer.provide(HttpLayerRouter.addHttpApi(Api), oven), echo), {
  disableLogger: true
})
