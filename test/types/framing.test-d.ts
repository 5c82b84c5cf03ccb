import { Effect, Option, Schema } from "#effect"
import { decodedAfter } from "#effect/test/schemas"
import { type Connection, Framing, type SocketError } from "effect-sockets"
import { expectTypeOf, it } from "vitest"

declare const shape: <A, E, R>(effect: Effect.Effect<A, E, R>) => [A, E, R]
declare const connection: Connection.Connection
declare const codec: Framing.Codec<Array<string>, number>
declare const needy: Effect.Effect<number, "mine", "Service">
type Data = Uint8Array | string

it("a codec's types are its framing's", () => {
  expectTypeOf(Framing.make(connection, codec))
    .toEqualTypeOf<Framing.Framed<Array<string>, number, Framing.InvalidFrame>>()
})

it("a length can be invalid only with the options that allow it", () => {
  const released: Framing.LengthPrefixedOptions = {}
  const shifted = { maxSize: 9, offset: 1 }
  type Header = Framing.Framed<Uint8Array, Data, Framing.InvalidFrame>
  expectTypeOf(Framing.lengthPrefixed(connection, released)).toEqualTypeOf<Framing.Framed<Uint8Array>>()
  expectTypeOf(Option.map(Option.some(connection), Framing.lengthPrefixed))
    .toEqualTypeOf<Option.Option<Framing.Framed<Uint8Array>>>()
  expectTypeOf(Framing.lengthPrefixed(connection, shifted)).toEqualTypeOf<Header>()
  expectTypeOf(Framing.lengthPrefixed(connection, { prefixSize: "varint" })).toEqualTypeOf<Header>()
})

it("a Schema adds its errors and requirements, and must fit the frames", () => {
  const { read } = Framing.schema(Framing.lines(connection), decodedAfter(Effect.orDie(needy)))
  expectTypeOf(shape(read))
    .toEqualTypeOf<[Option.Option<string>, SocketError.FrameError | Schema.SchemaError, "Service"]>()
  // @ts-expect-error These frames are bytes.
  Framing.schema(Framing.lengthPrefixed(connection), Schema.String)
})

it("respond takes only replies that can be written", () => {
  expectTypeOf(shape(Framing.respond(Framing.make(connection, codec), () => needy)))
    .toEqualTypeOf<
      [void, SocketError.FrameError | SocketError.FrameWriteError | Framing.InvalidFrame | "mine", "Service"]
    >()
  // @ts-expect-error A reply is a number.
  Framing.respond(Framing.make(connection, codec), Effect.succeed)
})
