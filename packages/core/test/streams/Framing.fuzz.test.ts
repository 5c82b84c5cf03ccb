/* eslint-disable @typescript-eslint/unbound-method -- the members of a Framed work apart from it, as these tests show */
import { Effect, Stream } from "#effect"
import { expect, it } from "@effect/vitest"
import { type Connection, Framing } from "effect-sockets"
import * as fc from "fast-check"
import { some } from "../../../../test/support/effects.js"
import { fuzz } from "../../../../test/support/fuzz.js"
import { bytes, replaying, scripted } from "./scripted.js"

type Make = (
  connection: Connection.Connection
) => Framing.Framed<string | Uint8Array, string | Uint8Array, Framing.InvalidFrame>

// So few values that delimiters, endings and small lengths turn up all the time.
const noise = (maxLength: number, minLength = 0) =>
  fc.array(fc.constantFrom(0, 1, 2, 10, 13), { minLength, maxLength, size: "max" }).map((all) => Uint8Array.from(all))
const maxSize = fc.integer({ min: 1, max: 12 })
const unterminated = fc.constantFrom("keep" as const, "fail" as const)
const cuts = fc.array(fc.integer({ min: 1, max: 6 }), { maxLength: 60, size: "max" })

/** A codec as a user would write one: frames that end with a zero. */
const terminated: Framing.Codec<Uint8Array, Uint8Array | string> = {
  decode: (input, { seen }) => {
    const end = input.indexOf(0, seen)
    return end < 0 ? { need: input.length + 1 } : { frame: input.subarray(0, end), size: end + 1 }
  },
  encode: (frame) => Buffer.from(frame).includes(0) ? { invalid: "it holds a zero" } : [frame, "\0"]
}

const framings: fc.Arbitrary<Make> = fc.oneof(
  fc.record({ maxSize, unterminated, ending: fc.constantFrom("\n" as const, "\r\n" as const) })
    .map((options): Make => (c) => Framing.lines(c, options)),
  fc.tuple(noise(4, 1), fc.record({ maxSize, unterminated }))
    .map(([delimiter, options]): Make => (c) => Framing.delimited(c, delimiter, options)),
  fc.record({
    maxSize,
    prefixSize: fc.constantFrom(1, 1, 2, 3, 8),
    byteOrder: fc.constantFrom("big" as const, "little" as const)
  }).map((options): Make => (c) => Framing.lengthPrefixed(c, options)),
  fc.record({
    maxSize: fc.integer({ min: 2, max: 12 }),
    prefixSize: fc.constantFrom(1, 2, "varint" as const),
    offset: fc.nat(2),
    adjust: fc.integer({ min: -130, max: 2 })
  }).map((options): Make => (c) => Framing.lengthPrefixed(c, options)),
  maxSize.map((maxSize): Make => (c) => Framing.make(c, terminated, { maxSize }))
)

const split = (whole: Uint8Array, sizes: ReadonlyArray<number>) => {
  let offset = 0
  return [...sizes, whole.length].map((size) => new Uint8Array(whole.subarray(offset, offset += size)))
}

const hex = (frame: string | Uint8Array) => Buffer.from(frame).toString("hex")

/** The frames, how they ended, and the bytes that were left. */
const decode = (make: Make, chunks: ReadonlyArray<Uint8Array>) =>
  Effect.gen(function*() {
    const connection = yield* replaying(chunks)
    const frames: Array<string> = []
    const end = yield* Stream.runForEach(make(connection).stream, (frame) => Effect.sync(() => frames.push(hex(frame))))
      .pipe(Effect.match({ onFailure: (error): string => error._tag, onSuccess: () => "end" }))
    return { frames, end, left: Array.from(yield* Stream.runCollect(connection.stream), hex).join("") }
  }).pipe(Effect.scoped, Effect.runSync)

/** Writes the frames one by one, and gives those that were not refused. */
const encode = (make: Make, frames: ReadonlyArray<Uint8Array | string>) =>
  Effect.gen(function*() {
    const { connection, peer } = yield* scripted
    const written = yield* Effect.forEach(frames, (frame) => Effect.isSuccess(make(connection).write(frame)))
    return { accepted: frames.filter((_, index) => written[index]), wire: peer.output }
  }).pipe(Effect.scoped, Effect.runSync)

it("every frame that a write accepts reads back, however the bytes are split", () =>
  fc.assert(
    fc.property(framings, fc.array(noise(8)), cuts, (make, frames, sizes) => {
      const { accepted, wire } = encode(make, frames)
      expect(decode(make, split(wire, sizes))).toEqual({ frames: accepted.map(hex), end: "end", left: "" })
    }),
    fuzz
  ))

it("any text reads back as the same lines", () =>
  fc.assert(
    fc.property(fc.array(fc.fullUnicodeString().filter((line) => !/\n|\r$/.test(line))), cuts, (lines, sizes) => {
      expect(decode(Framing.lines, split(encode(Framing.lines, lines).wire, sizes)).frames).toEqual(lines.map(hex))
    }),
    fuzz
  ))

it("a delimited write is refused exactly when its delimiter would be found early", () =>
  fc.assert(
    fc.property(noise(4, 1), noise(8), (delimiter, frame) => {
      const { accepted } = encode((c) => Framing.delimited(c, delimiter), [frame])
      expect(accepted.length === 1).toBe(Buffer.concat([frame, delimiter]).indexOf(delimiter) === frame.length)
    }),
    fuzz
  ))

it("any input gives the same frames, ending and leftovers under any split, and no defect", () =>
  fc.assert(
    fc.property(framings, fc.oneof(noise(60), fc.uint8Array()), cuts, (make, input, sizes) => {
      const whole = decode(make, [input])
      expect(["end", "FrameTooLarge", "UnexpectedEnd", "InvalidFrame"]).toContain(whole.end)
      expect(decode(make, split(input, sizes))).toEqual(whole)
    }),
    fuzz
  ))

it("respond sends what a loop of reads and writes would, and ends as it would, under any split", () =>
  fc.assert(
    fc.asyncProperty(framings, noise(60), cuts, async (make, input, sizes) => {
      const served = (serve: (framed: ReturnType<Make>) => Effect.Effect<void, { readonly _tag: string }>) =>
        Effect.gen(function*() {
          const { connection, peer } = yield* scripted
          peer.queue(split(input, sizes).filter(({ length }) => length > 0))
          peer.end()
          return [
            yield* Effect.match(serve(make(connection)), { onFailure: ({ _tag }) => _tag, onSuccess: () => "end" }),
            hex(peer.output)
          ]
        }).pipe(Effect.scoped, Effect.runPromise)
      expect(await served((framed) => Framing.respond(framed, Effect.succeed)))
        .toEqual(await served(({ stream, write }) => Stream.runForEach(stream, write)))
    }),
    fuzz
  ))

// At these sizes, work that grew with the square of the input would not end within the runner's limit.
const large = { maxSize: 2 ** 24 }
it.each<readonly [string, Make]>([
  ["line", (c) => Framing.lines(c, large)],
  ["delimited frame", (c) => Framing.delimited(c, "xxy", large)],
  ["length-prefixed frame", (c) => Framing.lengthPrefixed(c, large)],
  ["frame after a varint", (c) => Framing.lengthPrefixed(c, { ...large, offset: 1, prefixSize: "varint" })],
  ["frame of a user's codec", (c) => Framing.make(c, terminated, large)]
])("a %s of 8 MiB that comes 32 bytes at a time is neither searched nor copied again for each", (_, make) => {
  const { wire } = encode(make, [new Uint8Array(2 ** 23).fill(120)])
  const chunks = Array.from({ length: Math.ceil(wire.length / 32) }, (_, n) => wire.subarray(n * 32, n * 32 + 32))
  const frame = Effect.runSync(Effect.scoped(some(Effect.flatMap(replaying(chunks), (c) => make(c).read))))
  expect(frame.length).toBe(2 ** 23)
})

it("half a million lines in one chunk are read without moving the rest", () =>
  Effect.gen(function*() {
    const lines = Framing.lines(yield* replaying([bytes("sixteen bytes...\n".repeat(500_000))]))
    let count = 0
    while ((yield* lines.read)._tag === "Some") count++
    expect(count).toBe(500_000)
  }).pipe(Effect.scoped, Effect.runSync))
