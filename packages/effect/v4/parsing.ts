/** A `Config` or a `Schema` from a parser of text. */
import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import * as SchemaIssue from "effect/SchemaIssue"
import * as SchemaTransformation from "effect/SchemaTransformation"

/** Fails with the reason, in words. */
type Parse<A> = (text: string) => Result.Result<A, string>

const issue = (message: string): SchemaIssue.Issue => new SchemaIssue.InvalidValue({ message })

const parsedAs = <A>(to: Schema.Codec<A>, parse: Parse<A>): Schema.Codec<A, string> =>
  Schema.String.pipe(Schema.decodeTo(
    to,
    SchemaTransformation.transformEffect({
      decode: (text) => Effect.fromResult(Result.mapError(parse(text), issue)),
      encode: (value) => Effect.succeed(String(value))
    })
  ))

export const invalidSetting = (name: string, message: string): Config.ConfigError =>
  new Config.ConfigError(new Schema.SchemaError(new SchemaIssue.Pointer([name], issue(message))))

/** Its error names the setting, with whatever prefix `Config.nested` has given it. */
export const configOf = <A>(name: string | undefined, parse: Parse<A>): Config.Config<A> =>
  Config.schema(parsedAs(Schema.declare((_): _ is A => true), parse), name)

/** Encodes with `toString`. */
export const schemaOf = <A>(
  identifier: string,
  is: (value: unknown) => value is A,
  parse: Parse<A>
): Schema.Codec<A, string> => parsedAs(Schema.declare(is, { identifier }), parse)
