import * as Context from "effect/Context"

export * from "effect/Context"

export const Service = <Self, Shape>() => <const Id extends string>(id: Id): Context.TagClass<Self, Id, Shape> =>
  Context.Tag(id)<Self, Shape>()

export type Service<Id, Shape> = Context.Tag<Id, Shape>
