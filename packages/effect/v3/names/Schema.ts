import * as Schema from "effect/Schema"

export type { ParseError as SchemaError } from "effect/ParseResult"
export * from "effect/Schema"
export {
  decodeUnknown as decodeUnknownEffect,
  encode as encodeEffect,
  parseJson as fromJsonString
} from "effect/Schema"

export type Codec<T, I = T, RD = never, RE = never> = Schema.Schema<T, I, RD | RE>

type Several<A> = readonly [A, A, ...Array<A>]

export const Literals = <const L extends Several<string>>(all: L): Schema.Literal<[...L]> =>
  Schema.Literal<[...L]>(...all)

export const Union = <const M extends Several<Schema.Schema.All>>(all: M): Schema.Union<[...M]> =>
  Schema.Union<[...M]>(...all)
