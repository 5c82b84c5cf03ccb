/** As much of RESP, the protocol of Redis, as a server needs. Strings are bytes, held one to a character. */
import type { Framing } from "effect-sockets"

/** Reads commands, as lists of words, and writes replies. */
export const resp: Framing.Codec<Array<string>, string> = {
  encode: (reply) => Buffer.from(reply, "latin1"),
  decode: (bytes) => {
    const input = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
    const words: Array<[start: number, end: number]> = []
    let [at, count, room] = [0, Infinity, 1024 * 1024]
    while (words.length < count) {
      const end = input.indexOf(0x0a, at) + 1
      if ((end || input.length) - at > 4096) return { invalid: "a line is too long" }
      if (end === 0) return { need: input.length + 1 }
      const line = input.toString("latin1", at, end)
      // What a person types: words on a line.
      if (at === 0 && line[0] !== "*") return { frame: line.match(/[^ \t\r\n]+/g) ?? [], size: end }
      const [mark, most] = at === 0 ? ["*", 1024] : ["$", room]
      const size = line[0] === mark && /^.\d+\r?\n$/.test(line) ? parseInt(line.slice(1)) : Infinity
      if (size > most) return { invalid: `expected ${mark} and a count of at most ${most}` }
      at = mark === "*" ? end : end + size + 2
      if (mark === "*") count = size
      else if (at > input.length) return { need: at }
      else if (input.readUInt16BE(at - 2) !== 0x0d0a) return { invalid: "a string is longer than its count" }
      else {
        words.push([end, end + size])
        room -= size
      }
    }
    return { frame: words.map(([start, end]) => input.toString("latin1", start, end)), size: at }
  }
}

export const status = (text: string) => `+${text}\r\n`
export const error = (text: string) => `-ERR ${text.replace(/[\r\n]/g, " ")}\r\n`
export const integer = (value: number | bigint) => `:${value}\r\n`
export const bulk = (value: string | undefined) => value === undefined ? "$-1\r\n" : `$${value.length}\r\n${value}\r\n`
export const list = (values: ReadonlyArray<string>) => `*${values.length}\r\n${values.map(bulk).join("")}`
