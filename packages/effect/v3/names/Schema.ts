import * as Schema from "effect/Schema"

export * from "effect/Schema"
export { parseJson as fromJsonString, type Schema as Codec } from "effect/Schema"

type Several<A> = readonly [A, A, ...Array<A>]

export const Literals = <const L extends Several<string>>(all: L): Schema.Literal<[...L]> =>
  Schema.Literal<[...L]>(...all)

export const Union = <const M extends Several<Schema.Schema.All>>(all: M): Schema.Union<[...M]> =>
  Schema.Union<[...M]>(...all)
