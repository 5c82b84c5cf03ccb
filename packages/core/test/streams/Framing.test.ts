import { Effect, Fiber, Option, Stream, TestClock } from "#effect"
import * as Fibers from "#effect/fibers"
import { describe, expect, it } from "@effect/vitest"
import { type Connection, Framing } from "effect-sockets"
import { bytes, replaying, scripted, settled } from "./scripted.js"

type Make = (connection: Connection.Connection) => Framing.Framed<string | Uint8Array>

const show = (frame: string | Uint8Array) => typeof frame === "string" ? frame : Buffer.from(frame).toString("latin1")

const framesOf = (make: Make, ...chunks: ReadonlyArray<Uint8Array | string>) =>
  Effect.gen(function*() {
    return Array.from(yield* Stream.runCollect(make(yield* replaying(chunks)).stream), show)
  })

const outputOf = (make: Make, ...frames: ReadonlyArray<Uint8Array | string>) =>
  Effect.gen(function*() {
    const { connection, peer } = yield* scripted
    yield* make(connection).writeAll(frames)
    return show(peer.output)
  })

describe("lines", () => {
  it.scoped("end with LF or CRLF, and may be empty or hold a CR", () =>
    Effect.gen(function*() {
      expect(yield* framesOf(Framing.lines, "a\nb\r", "\n\n\r\nc\rd\n")).toEqual(["a", "b", "", "", "c\rd"])
    }))

  it.scoped("join a character that is split across chunks", () =>
    Effect.gen(function*() {
      const single = Array.from(bytes("é€😀\n"), (byte) => Uint8Array.of(byte))
      expect(yield* framesOf(Framing.lines, ...single)).toEqual(["é€😀"])
    }))

  it.scoped("keep a byte-order mark, and read bad UTF-8 as U+FFFD", () =>
    Effect.gen(function*() {
      expect(yield* framesOf(Framing.lines, "\ufeffa\n", Uint8Array.of(0xff, 10))).toEqual(["\ufeffa", "\ufffd"])
    }))

  it.scoped("include a last one with no end, unless that is to fail", () =>
    Effect.gen(function*() {
      expect(yield* framesOf(Framing.lines, "a\nlast")).toEqual(["a", "last"])
      expect(yield* framesOf(Framing.lines)).toEqual([])
      const error = yield* Effect.flip(framesOf((c) => Framing.lines(c, { unterminated: "fail" }), "a\nlast"))
      expect(error.message).toBe("read frame 192.0.2.1:1000->192.0.2.2:2000: input ended early: 4 bytes into a frame")
    }))

  it.scoped("count bytes against the maximum, but not their ending", () =>
    Effect.gen(function*() {
      const short: Make = (c) => Framing.lines(c, { maxSize: 3 })
      expect(yield* framesOf(short, "abc\r", "\n€\n")).toEqual(["abc", "€"])
      expect(yield* Effect.flip(framesOf(short, "€a\n"))).toMatchObject({ _tag: "FrameTooLarge", size: 4, maxSize: 3 })
      expect(yield* Effect.flip(framesOf(short, "abc\r"))).toMatchObject({ _tag: "FrameTooLarge", size: 4 })
    }))

  it.scoped("are written with LF, or the ending that is chosen", () =>
    Effect.gen(function*() {
      expect(yield* outputOf(Framing.lines, "a", "", bytes("b"))).toBe("a\n\nb\n")
      expect(yield* outputOf((c) => Framing.lines(c, { ending: "\r\n" }), "a")).toBe("a\r\n")
    }))
})

describe("delimited frames", () => {
  const byMarker: Make = (c) => Framing.delimited(c, "aab")

  it.scoped("are found after a false start, and across chunks", () =>
    Effect.gen(function*() {
      expect(yield* framesOf(byMarker, "xaa", "a", "baabyaa", "caab")).toEqual(["xa", "", "yaac"])
    }))

  it.scoped("fail on a last one with no delimiter, unless that is to be kept", () =>
    Effect.gen(function*() {
      expect((yield* Effect.flip(framesOf(byMarker, "xaa")))._tag).toBe("UnexpectedEnd")
      expect(yield* framesOf((c) => Framing.delimited(c, "aab", { unterminated: "keep" }), "xaa")).toEqual(["xaa"])
    }))

  it.scoped("are not affected by a later change to the delimiter's buffer", () =>
    Effect.gen(function*() {
      const delimiter = Buffer.from(";")
      const framed = Framing.delimited(yield* replaying(["a;b,"]), delimiter)
      delimiter.write(",")
      expect(yield* framed.read).toEqual(Option.some(bytes("a")))
    }))
})

describe("length-prefixed frames", () => {
  it.scoped.each(
    [
      [{}, "\0\0\0\x02hi"],
      [{ prefixSize: 1 }, "\x02hi"],
      [{ prefixSize: 3, byteOrder: "little" }, "\x02\0\0hi"],
      [{ prefixSize: 8 }, "\0\0\0\0\0\0\0\x02hi"]
    ] as const
  )("have the prefix that %j describes", ([options, wire]) =>
    Effect.gen(function*() {
      const make: Make = (c) => Framing.lengthPrefixed(c, options)
      expect(yield* outputOf(make, "hi")).toBe(wire)
      expect(yield* framesOf(make, wire)).toEqual(["hi"])
    }))

  it.scoped("refuse a huge length from the prefix alone", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      peer.feed(new Uint8Array(4).fill(0xff))
      const error = yield* Effect.flip(Framing.lengthPrefixed(connection).read)
      expect(error.message).toContain("frame too large: 4294967295 bytes, and maxSize is 1048576")
    }))

  it.scoped("fail if the input ends in the prefix or in the body", () =>
    Effect.gen(function*() {
      for (const cut of ["\0\0", "\0\0\0\x02h"]) {
        expect((yield* Effect.flip(framesOf(Framing.lengthPrefixed, cut)))._tag).toBe("UnexpectedEnd")
      }
    }))
})

describe("the maximum size", () => {
  const limits: ReadonlyArray<readonly [string, number, Make]> = [
    ["a line", 64 * 1024, Framing.lines],
    ["a delimited frame", 1024 * 1024, (c) => Framing.delimited(c, "\r\n.\r\n")],
    ["a length-prefixed frame", 1024 * 1024, Framing.lengthPrefixed],
    ["a frame with a one-byte prefix", 255, (c) => Framing.lengthPrefixed(c, { prefixSize: 1 })]
  ]

  it.scoped.each(limits)("of %s is %d by default", ([, maxSize, make]) =>
    Effect.gen(function*() {
      const largest = "x".repeat(maxSize)
      const wire = Buffer.from(yield* outputOf(make, largest), "latin1")
      expect(yield* framesOf(make, wire)).toEqual([largest])
      expect(yield* Effect.flip(outputOf(make, `${largest}x`)))
        .toMatchObject({ _tag: "FrameTooLarge", size: maxSize + 1, maxSize })
    }))

  it.scoped.each(limits.slice(0, 2))(
    "of %s stops a peer that never ends it, and nothing more is read",
    ([, maxSize, make]) =>
      Effect.gen(function*() {
        const { connection, peer } = yield* scripted
        peer.feed(bytes("x".repeat(maxSize)), bytes("x"), bytes("x"))
        expect(yield* Effect.flip(make(connection).read)).toMatchObject({ _tag: "FrameTooLarge", size: maxSize + 1 })
        expect(peer.pending).toBe(1)
      })
  )

  it.scoped("loses nothing: a larger one reads the frame", () =>
    Effect.gen(function*() {
      const connection = yield* replaying(["too ", "long\n"])
      yield* Effect.flip(Framing.lines(connection, { maxSize: 2 }).read)
      expect(yield* Framing.lines(connection).read).toEqual(Option.some("too long"))
    }))
})

describe("a frame that would not read back", () => {
  const refused: ReadonlyArray<readonly [string, string, Make]> = [
    ["secret\nQUIT", "the line holds a line feed, at byte 6", Framing.lines],
    ["secret\r", "the line ends with a carriage return", Framing.lines],
    ["secret;;x", "the frame would be cut by its delimiter, at byte 6", (c) => Framing.delimited(c, ";;")],
    ["secret;", "the frame would be cut by its delimiter, at byte 6", (c) => Framing.delimited(c, ";;")]
  ]

  it.scoped.each(refused)(
    "such as %j is refused with its batch, and is not quoted",
    ([frame, why, make]) =>
      Effect.gen(function*() {
        const { connection, peer } = yield* scripted
        const error = yield* Effect.flip(make(connection).writeAll(["fine", frame]))
        expect(error).toMatchObject({ _tag: "InvalidArgument", detail: why })
        expect(JSON.stringify(error)).not.toContain("secret")
        expect(peer.sent).toEqual([])
        yield* make(connection).write("fine")
        expect(show(peer.output)).toMatch(/^fine(\n|;;)$/)
      })
  )
})

describe("options that are not valid", () => {
  const cases: ReadonlyArray<readonly [string, Make]> = [
    ["maxSize must be a whole number from 1 to 268435456, not 0", (c) => Framing.lines(c, { maxSize: 0 })],
    ["not 268435457", (c) => Framing.lines(c, { maxSize: 2 ** 28 + 1 })],
    ["not Infinity", (c) => Framing.delimited(c, ";", { maxSize: Infinity })],
    ["not NaN", (c) => Framing.lengthPrefixed(c, { maxSize: NaN })],
    ["the delimiter's length must be a whole number from 1 to 256, not 0", (c) => Framing.delimited(c, "")],
    ["not 257", (c) => Framing.delimited(c, new Uint8Array(257))],
    ["prefixSize must be a whole number from 1 to 8, not 9", (c) => Framing.lengthPrefixed(c, { prefixSize: 9 })],
    [
      `byteOrder must be one of "big", "little", not "BE"`,
      (c) => Framing.lengthPrefixed(c, { byteOrder: "BE" as "big" })
    ],
    [`not "\\r"`, (c) => Framing.lines(c, { ending: "\r" as "\n" })]
  ]

  it.scoped.each(cases)("fail every operation with: %s", ([message, make]) =>
    Effect.gen(function*() {
      const framed = make(yield* replaying(["a\n"]))
      const operations: ReadonlyArray<Effect.Effect<unknown, Error>> = [
        framed.read,
        framed.readable,
        framed.write("a"),
        Stream.runDrain(framed.stream),
        Stream.run(Stream.make("a"), framed.sink)
      ]
      for (const operation of operations) {
        const error = yield* Effect.flip(operation)
        expect(error.name).toBe("InvalidArgument")
        expect(error.message).toContain(message)
      }
    }))
})

describe("a framing", () => {
  it.scoped("leaves with the connection the frames that its Stream did not pull", () =>
    Effect.gen(function*() {
      const connection = yield* replaying(["a\nb\nrest"])
      expect([...yield* Stream.runCollect(Stream.take(Framing.lines(connection).stream, 2))]).toEqual(["a", "b"])
      expect(yield* connection.read).toEqual(Option.some(bytes("rest")))
    }))

  it.scoped("gives frames that share no memory with later ones", () =>
    Effect.gen(function*() {
      const framed = Framing.delimited(yield* replaying(["a;b;"]), ";")
      new Uint8Array(Option.getOrThrow(yield* framed.read).buffer).fill(0)
      expect(yield* framed.read).toEqual(Option.some(bytes("b")))
    }))

  it.scoped("is readable only once a whole frame has come", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      const lines = Framing.lines(connection)
      const waiting = yield* Effect.forkChild(lines.readable)
      peer.feed(bytes("ha"))
      yield* settled
      expect(Fibers.poll(waiting)).toBeUndefined()
      peer.feed(bytes("lf\n"))
      yield* Fiber.join(waiting)
      expect(yield* lines.read).toEqual(Option.some("half"))
    }))

  it.scoped("times out on a peer that drips a frame, and keeps what came", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      yield* connection.socket.setTimeout("10 seconds")
      const reading = yield* Effect.forkChild(Effect.flip(Framing.lines(connection).read))
      for (const drop of ["a", "b"]) {
        peer.feed(bytes(drop))
        yield* TestClock.adjust("5 seconds")
      }
      expect((yield* Fiber.join(reading))._tag).toBe("TimedOut")
      expect(yield* connection.read).toEqual(Option.some(bytes("ab")))
    }))

  it.scoped("wakes a reader for a frame that another reader took from the driver", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      const lines = Framing.lines(connection)
      const waiting = yield* Effect.forkChild(lines.read)
      yield* settled
      peer.queue([bytes("a\nb\n")])
      expect(yield* lines.read).toEqual(Option.some("a"))
      expect(yield* Fiber.join(waiting)).toEqual(Option.some("b"))
    }))

  it.scoped("reports a reset, and does not take the part before it for a last line", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      peer.feed(bytes("rm -r /tmp"), "ECONNRESET")
      peer.end()
      const lines = Framing.lines(connection)
      expect((yield* Effect.flip(lines.read))._tag).toBe("ConnectionReset")
      expect((yield* Effect.flip(lines.read))._tag).toBe("ConnectionReset")
    }))
})
