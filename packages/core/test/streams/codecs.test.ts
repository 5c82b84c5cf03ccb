/* eslint-disable @typescript-eslint/unbound-method -- the members of a Framed work apart from it, as these tests show */
import { Deferred, Effect, Fiber, Option, Schema, Stream, TestClock } from "#effect"
import * as Fibers from "#effect/fibers"
import { decodedAfter } from "#effect/test/schemas"
import { describe, expect, it } from "@effect/vitest"
import { type Connection, Framing } from "effect-sockets"
import { some } from "../../../../test/support/effects.js"
import { bytes, replaying, scripted, settled } from "./scripted.js"

const text = (data: Uint8Array) => Buffer.from(data).toString()
const hex = (digits: string) => Uint8Array.from(Buffer.from(digits.replaceAll(" ", ""), "hex"))
const rest = (connection: Connection.Connection) =>
  Effect.map(Stream.runCollect(connection.stream), (chunks) => Buffer.concat([...chunks]))

/** One digit, and that many letters. */
const digits: Framing.Codec<string> = {
  decode: (input) => {
    const size = 1 + input[0]! - 48
    if (!(size >= 1 && size <= 10)) return { invalid: "no digit" }
    return input.length < size ? { need: size } : { frame: text(input.subarray(1, size)), size }
  },
  encode: (word) => word.length > 9 ? { invalid: "too many letters" } : [String(word.length), bytes(word)]
}

describe("a codec of one's own", () => {
  it.scoped("reads and writes frames, and leaves the rest to raw reads", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      const { read, write, writeAll } = Framing.make(connection, digits)
      peer.feed(bytes("2a"), bytes("b03xyzraw"))
      expect(yield* Effect.replicateEffect(some(read), 3)).toEqual(["ab", "", "xyz"])
      expect(text(yield* connection.readExactly(3))).toBe("raw")
      yield* Effect.andThen(write("hi"), writeAll(["a", "bc"]))
      expect(peer.sent.map(text)).toEqual(["2hi", "1a2bc"])
    }))

  it.scoped("is asked again only when it has what it needs, or at the end, and is told what it has seen", () =>
    Effect.gen(function*() {
      const calls: Array<unknown> = []
      const decode: typeof digits.decode = (input, progress) => {
        calls.push([text(input), progress.seen, progress.ended])
        return digits.decode(input, progress)
      }
      const { read } = Framing.make(yield* replaying(["3", "a", "b", "c4", "x", "y"]), { ...digits, decode })
      expect(yield* some(read)).toBe("abc")
      expect(yield* Effect.flip(read)).toMatchObject({ _tag: "UnexpectedEnd" })
      expect(calls).toEqual([["3", 0, false], ["3abc4", 1, false], ["4", 0, false], ["4xy", 1, true]])
    }))

  it.scoped("loses nothing to a time-out or an interruption in the middle of a frame", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      const { read } = Framing.make(connection, digits)
      yield* connection.socket.setTimeout("1 second")
      peer.feed(bytes("4a"))
      const late = yield* Effect.forkChild(Effect.flip(read))
      yield* Effect.andThen(settled, TestClock.adjust("1 second"))
      expect(yield* Fiber.join(late)).toMatchObject({ _tag: "TimedOut" })
      peer.feed(bytes("b"))
      yield* Fiber.interrupt(yield* Effect.tap(Effect.forkChild(read), settled))
      peer.feed(bytes("cd"))
      expect(yield* some(read)).toBe("abcd")
    }))

  it.scoped("refuses a frame over maxSize as soon as its size is known, both ways", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      const framed = Framing.make(connection, digits, { maxSize: 4 })
      peer.feed(bytes("3abc4"))
      expect(yield* some(framed.read)).toBe("abc")
      yield* framed.readable
      expect(yield* Effect.flip(framed.read)).toMatchObject({ _tag: "FrameTooLarge", size: 5, maxSize: 4 })
      expect(yield* Effect.flip(framed.writeAll(["a", "abcd"]))).toMatchObject({ _tag: "FrameTooLarge", size: 5 })
      expect(peer.sent).toEqual([])
    }))

  const boom = new Error("boom")
  const raise = (): never => {
    throw boom
  }

  it.scoped.each<[string, Framing.Codec<unknown>["decode"], object]>([
    ["finds the bytes invalid", () => ({ invalid: "no" }), { reason: "no" }],
    ["throws", raise, { cause: boom }],
    ["needs no more than it has", () => ({ need: 3 }), { reason: "the codec needs 3 bytes, but it has 3 already" }],
    ["needs no number", () => ({ need: NaN }), {}],
    ["takes nothing", () => ({ frame: 1, size: 0 }), {}],
    ["takes more than there is", () => ({ frame: 1, size: 4 }), {}],
    ["takes half a byte", () => ({ frame: 1, size: 1.5 }), {}],
    ["gives nothing", () => undefined as never, {}]
  ])("gives InvalidFrame, and consumes nothing, if it %s", ([, decode, fields]) =>
    Effect.gen(function*() {
      const connection = yield* replaying(["abc"])
      const framed = Framing.make(connection, { decode, encode: raise })
      yield* framed.readable
      const error = yield* Effect.flip(Stream.runDrain(framed.stream))
      expect(error).toBeInstanceOf(Framing.InvalidFrame)
      expect(error).toMatchObject({ ...fields, operation: "read frame", remoteAddress: connection.remoteAddress })
      expect(text(yield* rest(connection))).toBe("abc")
    }))

  it.scoped("writes nothing of frames that it refuses or throws on", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      const refused = yield* Effect.flip(Framing.make(connection, digits).writeAll(["a", "0123456789"]))
      expect(refused).toMatchObject({ _tag: "InvalidArgument", detail: "too many letters" })
      const thrown = yield* Effect.flip(Framing.make(connection, { ...digits, encode: raise }).write("a"))
      expect(thrown).toMatchObject({ _tag: "InvalidArgument", cause: boom })
      expect(peer.sent).toEqual([])
    }))
})

describe("a length in a header", () => {
  it.scoped.each<[string, Framing.HeaderOptions, string, string]>([
    ["PostgreSQL", { offset: 1, adjust: -4 }, "51 6162", "51 00000006 6162"],
    ["MQTT", { offset: 1, prefixSize: "varint" }, "c0", "c0 00"],
    ["HTTP/2", { prefixSize: 3, adjust: 6 }, "040000000000 ff", "000001 040000000000 ff"],
    ["MongoDB", { adjust: -4, byteOrder: "little" }, "01", "05000000 01"],
    ["protobuf", { prefixSize: "varint" }, "00".repeat(300), `ac02 ${"00".repeat(300)}`]
  ])("is written and read as %s has it", ([, options, frame, wire]) =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      const framed = Framing.lengthPrefixed(connection, options)
      yield* framed.write(hex(frame))
      expect(new Uint8Array(peer.output)).toEqual(hex(wire))
      peer.feed(...Array.from(hex(wire), (byte) => Uint8Array.of(byte)))
      expect(yield* some(framed.read)).toEqual(hex(frame))
    }))

  it.scoped.each<[Framing.HeaderOptions, string, string]>([
    [{ adjust: -4 }, "00000003", "InvalidFrame"],
    [{ prefixSize: "varint" }, "80".repeat(10), "InvalidFrame"],
    [{ prefixSize: "varint" }, "8100 61", "InvalidFrame"],
    [{ prefixSize: "varint" }, "ffffffff0f", "FrameTooLarge"],
    [{ offset: 2, prefixSize: 1, maxSize: 4 }, "0000 03", "FrameTooLarge"],
    [{ offset: -1 }, "", "InvalidArgument"],
    [{ adjust: 0.5 }, "", "InvalidArgument"]
  ])("%j is refused with no wait", ([options, wire, tag]) =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      if (wire !== "") peer.feed(hex(wire))
      expect((yield* Effect.flip(Framing.lengthPrefixed(connection, options).read))._tag).toBe(tag)
    }))

  it.scoped("cannot be written for a frame that is shorter than its header, or longer than it can count", () =>
    Effect.gen(function*() {
      const { connection } = yield* scripted
      const { write } = Framing.lengthPrefixed(connection, { offset: 2, prefixSize: 1, adjust: -1 })
      expect((yield* Effect.flip(write("a")))._tag).toBe("InvalidArgument")
      yield* write("a".repeat(256))
      expect(yield* Effect.flip(write("a".repeat(257)))).toMatchObject({ _tag: "FrameTooLarge", maxSize: 256 })
    }))
})

const Point = Schema.fromJsonString(Schema.Struct({ x: Schema.Number }))

describe("a Schema on a framing", () => {
  it.scoped("gives values, and a bad message uses up its own frame only", () =>
    Effect.gen(function*() {
      const points = Framing.schema(Framing.lines(yield* replaying([`{"x":1}\n{"x":"2"}\n{\n{"x":4}\n`])), Point)
      const results = yield* Effect.replicateEffect(Effect.orElseSucceed(points.read, () => "bad"), 5)
      expect(results).toEqual([Option.some({ x: 1 }), "bad", "bad", Option.some({ x: 4 }), Option.none()])
    }))

  it.scoped("writes values, and none of several if one is refused", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      const points = Framing.schema(Framing.lines(connection), Point)
      expect(yield* Effect.isFailure(points.writeAll([{ x: 0 }, { x: "1" as never }]))).toBe(true)
      yield* Stream.run(Stream.make({ x: 1 }, { x: 2 }), points.sink)
      expect([text(peer.output), peer.outputEnded]).toEqual([`{"x":1}\n{"x":2}\n`, true])
    }))

  it.scoped("keeps the frame of a read that is interrupted while the Schema waits", () =>
    Effect.gen(function*() {
      const lines = Framing.lines(yield* replaying(["a\nb\n"]))
      const gate = yield* Deferred.make<void>()
      const { read } = Framing.schema(lines, decodedAfter(Deferred.await(gate)))
      yield* Fiber.interrupt(yield* Effect.tap(Effect.forkChild(read), settled))
      yield* Deferred.succeed(gate, undefined)
      expect(yield* Effect.replicateEffect(some(read), 2)).toEqual(["a", "b"])
    }))
})

describe("respond", () => {
  const shout = (line: string) => Effect.succeed(line.toUpperCase())

  it.scoped("answers all that is in hand with one write, before it waits for the rest of a frame", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      const responding = yield* Effect.forkChild(Framing.respond(Framing.lines(connection), shout))
      peer.feed(bytes("a\né\nc\nd"))
      yield* settled
      expect(peer.sent.map(text)).toEqual(["A\nÉ\nC\n"])
      peer.end()
      yield* Fiber.join(responding)
      expect(peer.sent.map(text)).toEqual(["A\nÉ\nC\n", "D\n"])
    }))

  it.scoped("sends earlier replies while an answer waits", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      peer.feed(bytes("a\nb\nslow\n"))
      const answer = (line: string) => line === "slow" ? Effect.never : shout(line)
      yield* Effect.tap(Effect.forkChild(Framing.respond(Framing.lines(connection), answer)), settled)
      expect(text(peer.output)).toBe("A\nB\n")
    }))

  it.scoped.each<[string, string]>([["fail", "no"], ["x".repeat(9), "FrameTooLarge"], ["bad", "InvalidArgument"]])(
    "sends earlier replies before it fails, at %s",
    ([line, tag]) =>
      Effect.gen(function*() {
        const { connection, peer } = yield* scripted
        peer.room = 1
        peer.feed(bytes(`a\nb\n${line}\nc\n`))
        const responding = yield* Effect.forkChild(Effect.flip(Framing.respond(
          Framing.lines(connection, { maxSize: 8 }),
          (line) => line === "fail" ? Effect.fail({ _tag: "no" }) : shout(line === "bad" ? "\n" : line)
        )))
        yield* settled
        expect(Fibers.poll(responding)).toBeUndefined()
        peer.makeRoom(100)
        expect([(yield* Fiber.join(responding))._tag, text(peer.output)]).toEqual([tag, "A\nB\n"])
      })
  )

  it.scoped("keeps replies in order with an answer's own reads and writes, and ends when that closes", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      peer.feed(bytes("a\nquiet\nbody\n123push\nb\nquit\nc\n"))
      yield* Framing.respond(Framing.lines(connection), (line) =>
        Effect.gen(function*() {
          if (line === "body") return yield* connection.readExactly(3)
          if (line === "push") yield* connection.write("pushed\n")
          else if (line === "quit") yield* connection.close
          else if (line !== "quiet") return line.toUpperCase()
          return undefined
        }))
      expect(text(peer.output)).toBe("A\n123\npushed\nB\n")
    }))

  it.scoped("copies each reply, and stops answering while the peer takes nothing", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      const reply = new Uint8Array(999)
      let answered = 0
      peer.room = 0
      peer.feed(bytes("\n".repeat(100)))
      peer.end()
      const responding = yield* Effect.forkChild(
        Framing.respond(Framing.lines(connection), () => Effect.sync(() => reply.fill(32 + answered++)))
      )
      yield* settled
      expect(answered).toBe(17)
      peer.makeRoom(Infinity)
      yield* Fiber.join(responding)
      expect(text(peer.output)).toBe(
        Array.from({ length: 100 }, (_, n) => `${text(new Uint8Array(999).fill(32 + n))}\n`).join("")
      )
    }))

  it.scoped("pipelines through a Schema too", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      peer.feed(bytes(`{"x":1}\n{"x":2}\n`))
      peer.end()
      yield* Framing.respond(Framing.schema(Framing.lines(connection), Point), ({ x }) => Effect.succeed({ x: -x }))
      expect(peer.sent.map(text)).toEqual([`{"x":-1}\n{"x":-2}\n`])
    }))

  it.scoped("goes through the members of a framing that somebody has wrapped, as a Schema does", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      const { read, readable, sink, stream, write, writeAll } = Framing.lines(connection)
      const wrapped: Framing.Framed<string> = {
        ...{ readable, sink, stream, writeAll },
        read: Effect.map(read, Option.map((x) => `{"x":${x}}`)),
        write: (line) => write(`>${String(line)}`)
      }
      peer.feed(bytes("1\n2\n"))
      peer.end()
      yield* Framing.respond(Framing.schema(wrapped, Point), Effect.succeed)
      expect(text(peer.output)).toBe(`>{"x":1}\n>{"x":2}\n`)
    }))
})
