/** As much of RESP, the protocol of Redis, as a server needs. Strings are bytes, held one to a character. */
import { Data, Effect, Option } from "effect"
import { type Connection, Framing } from "effect-sockets"

export class BadRequest extends Data.TaggedError("BadRequest")<{ readonly message: string }> {}

const maxArguments = 1024
const maxCommandSize = 1024 * 1024

/** Reads one command each time it is run, or none at end of input. */
export const commands = (connection: Connection.Connection) => {
  // A command that was cut short must not run.
  const lines = Framing.lines(connection, { maxSize: 4096, unterminated: "fail" })

  const count = (line: string, mark: string, max: number) =>
    line.startsWith(mark) && /^.\d+$/.test(line) && Number(line.slice(1)) <= max
      ? Effect.succeed(Number(line.slice(1)))
      : Effect.fail(new BadRequest({ message: `expected ${mark} and a count of at most ${max}` }))

  const array = (first: string) =>
    Effect.gen(function*() {
      const words: Array<string> = []
      let room = maxCommandSize
      for (let left = yield* count(first, "*", maxArguments); left > 0; left--) {
        const size = yield* count(Option.getOrElse(yield* lines.read, () => ""), "$", room)
        const word = Buffer.from(yield* connection.readExactly(size + 2)).toString("latin1")
        if (!word.endsWith("\r\n")) yield* new BadRequest({ message: "a string is longer than its count" })
        words.push(word.slice(0, -2))
        room -= size
      }
      return words
    })

  /** What a person types: words on a line. */
  const inline = (line: string) => Buffer.from(line).toString("latin1").split(/[ \t]/).filter((word) => word !== "")

  const command = (line: string) => line.startsWith("*") ? array(line) : Effect.succeed(inline(line))

  return Effect.flatMap(lines.read, (first) => Effect.transposeOption(Option.map(first, command)))
}

export const status = (text: string) => `+${text}\r\n`
export const error = (text: string) => `-ERR ${text.replace(/[\r\n]/g, " ")}\r\n`
export const integer = (value: number | bigint) => `:${value}\r\n`
export const bulk = (value: string | undefined) => value === undefined ? "$-1\r\n" : `$${value.length}\r\n${value}\r\n`
export const list = (values: ReadonlyArray<string>) => `*${values.length}\r\n${values.map(bulk).join("")}`

export const send = (connection: Connection.Connection, reply: string) => connection.write(Buffer.from(reply, "latin1"))
