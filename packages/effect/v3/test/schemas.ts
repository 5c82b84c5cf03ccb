import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"

/** Text as it is, but decoded only after `wait`. */
export const decodedAfter = <R>(wait: Effect.Effect<unknown, never, R>): Schema.Schema<string, string, R> =>
  Schema.transformOrFail(Schema.String, Schema.String, {
    decode: (text) => Effect.as(wait, text),
    encode: Effect.succeed
  })
