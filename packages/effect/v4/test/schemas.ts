import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as SchemaTransformation from "effect/SchemaTransformation"

/** Text as it is, but decoded only after `wait`. */
export const decodedAfter = <R>(wait: Effect.Effect<unknown, never, R>): Schema.Codec<string, string, R> =>
  Schema.String.pipe(Schema.decodeTo(
    Schema.String,
    SchemaTransformation.transformEffect({
      decode: (text: string) => Effect.as(wait, text),
      encode: (text: string) => Effect.succeed(text)
    })
  ))
