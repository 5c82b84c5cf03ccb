/** A `Config` or a `Schema` from a parser of text. The twin for Effect 4 says what each does. */
import * as Config from "effect/Config"
import * as ConfigError from "effect/ConfigError"
import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"

type Parse<A> = (text: string) => Either.Either<A, string>

export const invalidSetting = (name: string, message: string): ConfigError.ConfigError =>
  ConfigError.InvalidData([name], message)

export const configOf = <A>(name: string | undefined, parse: Parse<A>): Config.Config<A> => {
  const config = Config.mapOrFail(
    Config.string(),
    (text) => Either.mapLeft(parse(text), (message) => ConfigError.InvalidData([], message))
  )
  return name === undefined ? config : Config.nested(config, name)
}

export const schemaOf = <A>(
  identifier: string,
  is: (value: unknown) => value is A,
  parse: Parse<A>
): Schema.Schema<A, string> =>
  Schema.transformOrFail(Schema.String, Schema.declare(is, { identifier }), {
    strict: true,
    decode: (text, _, ast) => Either.mapLeft(parse(text), (message) => new ParseResult.Type(ast, text, message)),
    encode: (value) => ParseResult.succeed(String(value))
  })
