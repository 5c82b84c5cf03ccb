import { Result } from "#effect"
import { successOf } from "#effect/results"
import { describe, expect, it } from "@effect/vitest"
import { Address } from "effect-sockets"
import * as fc from "fast-check"
import { fuzz } from "../../../test/support/fuzz.js"
import type { Scanner } from "../src/internal/socket/scanning.js"
import { basicAuthorization, connectReply, connectRequest, longestReply } from "../src/internal/tunnel/connect.js"
import * as Socks from "../src/internal/tunnel/socks.js"

/** Feeds a scanner as a socket would: more of the input at each cut, and then its end. */
const feed = <A>(scanner: Scanner<A, string>, input: Uint8Array, cuts: ReadonlyArray<number> = []) => {
  let seen = 0
  for (const end of [0, ...cuts.map((cut) => cut % (input.length + 1)).sort((a, b) => a - b), input.length]) {
    const result = scanner(input.subarray(0, end), seen, false)
    if (result !== undefined) return result
    seen = end
  }
  return scanner(input, seen, true)
}

const cuts = fc.array(fc.nat(), { maxLength: 40 })
const port = fc.integer({ min: 0, max: 65535 })
const bytes = (length: number) => fc.uint8Array({ minLength: length, maxLength: length })
const ip = (length: number) => bytes(length).map((raw) => ({ raw, host: Address.unsafeInet(raw, 0).host }))

const socksLike = fc.array(fc.oneof(fc.constantFrom(0, 0, 1, 3, 4, 5, 0x5a), fc.nat(255)), { maxLength: 40 })
  .chain((tail) => fc.constantFrom([], [5, 0, 0], [0, 0x5a]).map((head) => Uint8Array.from([...head, ...tail])))

const httpLike = fc.array(
  fc.oneof(
    fc.constantFrom("\r\n", "\n", "\r", " ", "200", "407", "\0", "\u2028", "Proxy-Authenticate:", "\r\n\r\n"),
    fc.string()
  )
).chain((parts) => fc.constantFrom("", "HTTP/1.", "HTTP/1.1 200").map((head) => Buffer.from(head + parts.join(""))))

describe.each<[string, Scanner<unknown, string>, fc.Arbitrary<Uint8Array>]>([
  ["a SOCKS5 method", Socks.socks5Method, socksLike],
  ["a SOCKS5 login reply", Socks.socks5LoginReply, socksLike],
  ["a SOCKS5 reply", Socks.socks5Reply, socksLike],
  ["a SOCKS4 reply", Socks.socks4Reply, socksLike],
  ["a CONNECT reply", connectReply, httpLike]
])("reading %s", (_, scanner, likely) => {
  it("decides on any input, and the same however it is split", () =>
    fc.assert(
      fc.property(fc.oneof(likely, likely, fc.uint8Array()), cuts, (input, cuts) => {
        const whole = feed(scanner, input)
        expect(whole).toBeDefined()
        expect(JSON.stringify(feed(scanner, input, cuts))).toBe(JSON.stringify(whole))
      }),
      fuzz
    ))

  it("never succeeds on a reply that is cut short", () =>
    fc.assert(
      fc.property(likely, fc.nat(), (input, cut) => {
        const whole = feed(scanner, input)
        if (whole === undefined || Result.isFailure(whole)) return
        expect(feed(scanner, input.subarray(0, cut % successOf(whole).length))).toSatisfy(Result.isFailure)
      }),
      fuzz
    ))
})

describe("SOCKS", () => {
  it("takes exactly a success reply, whatever its bound address and whatever follows", () => {
    const bound = fc.oneof(
      bytes(4).map((raw) => [1, ...raw]),
      bytes(16).map((raw) => [4, ...raw]),
      fc.uint8Array({ maxLength: 255, size: "max" }).map((raw) => [3, raw.length, ...raw])
    )
    fc.assert(
      fc.property(bound, bytes(2), fc.uint8Array(), cuts, (bound, port, after, cuts) => {
        const reply = [5, 0, 0, ...bound, ...port]
        const result = feed(Socks.socks5Reply, Uint8Array.from([...reply, ...after]), cuts)
        expect(result && Result.getOrThrow(result)).toEqual({ value: 0, length: reply.length })
      }),
      fuzz
    )
  })

  it("sends a SOCKS5 destination that reads back", () => {
    const named = fc.domain().map((host) => ({ host, address: [3, host.length, ...Buffer.from(host)] }))
    const literal = fc.oneof(ip(4), ip(16))
      .map(({ host, raw }) => ({ host, address: [raw.length === 4 ? 1 : 4, ...raw] }))
    fc.assert(
      fc.property(fc.oneof(named, literal), port, ({ address, host }, port) => {
        const sent = Buffer.from(Result.getOrThrow(Socks.socks5Request(host, port)))
        expect([...sent.subarray(0, -2)]).toEqual([5, 1, 0, ...address])
        expect(sent.readUInt16BE(sent.length - 2)).toBe(port)
      }),
      fuzz
    )
  })

  it("sends a SOCKS4a request that reads back", () =>
    fc.assert(
      fc.property(fc.domain(), port, fc.string(), (host, port, username) => {
        const sent = Buffer.from(Result.getOrThrow(Socks.socks4Request(host, port, username)))
        expect([sent.readUInt16BE(0), sent.readUInt16BE(2), sent.readUInt32BE(4)]).toEqual([0x401, port, 1])
        expect(sent.subarray(8).toString().split("\0")).toEqual([username, host, ""])
      }),
      fuzz
    ))

  it("sends a login whole or not at all", () => {
    const text = fc.fullUnicodeString({ maxLength: 100, size: "max" })
    fc.assert(
      fc.property(text, text, (username, password) => {
        const fields = [Buffer.from(username), Buffer.from(password)]
        const expected = [1, ...fields.flatMap((field) => [field.length, ...field])]
        expect(Result.getOrUndefined(Result.map(Socks.socks5Login(username, password), (sent) => [...sent])))
          .toEqual(fields.every(({ length }) => length <= 255) ? expected : undefined)
      }),
      fuzz
    )
  })
})

describe("CONNECT", () => {
  it("reads back a status and a challenge, with either line ending", () =>
    fc.assert(
      fc.property(
        fc.integer({ min: 100, max: 599 }),
        fc.string(),
        fc.constantFrom("\r\n", "\n"),
        fc.uint8Array(),
        cuts,
        (status, text, end, after, cuts) => {
          const head = Buffer.from([`HTTP/1.0 ${status} OK`, `PROXY-authenticate: ${text}`, "", ""].join(end))
          const result = feed(connectReply, Buffer.concat([head, after]), cuts)
          expect(result && Result.getOrThrow(result))
            .toEqual({ value: { status, reason: "OK", challenge: text.trim() }, length: head.length })
        }
      ),
      fuzz
    ))

  it("never lets a header become two lines", () => {
    const text = fc.array(fc.oneof(fc.constantFrom("\r", "\n", "\0", "X-A", ": "), fc.fullUnicode()), { maxLength: 4 })
      .map((parts) => parts.join(""))
    fc.assert(
      fc.property(fc.oneof(fc.constant("X-A"), text), text, (name, value) => {
        const request = connectRequest("a.test", 1, [[name, value]])
        if (Result.isFailure(request)) return
        expect(Buffer.from(successOf(request)).toString().split(/\r\n|[\r\n\0]/))
          .toEqual(["CONNECT a.test:1 HTTP/1.1", "Host: a.test:1", `${name}: ${value}`, "", ""])
      }),
      fuzz
    )
  })

  it("sends Basic credentials that read back", () =>
    fc.assert(
      fc.property(fc.fullUnicodeString(), fc.fullUnicodeString(), (username, password) => {
        const decoded = Result.map(basicAuthorization(username, password), ([, value]) => atob(value.slice(6)))
        expect(Result.getOrUndefined(decoded))
          .toBe(username.includes(":") ? undefined : Buffer.from(`${username}:${password}`).toString("latin1"))
      }),
      fuzz
    ))

  it.each(["a\n", " ", "\r"])("looks at each byte once when %j is repeated a byte at a time", (unit) => {
    let searched = 0
    class Counting extends Uint8Array {
      override indexOf(byte: number, from = 0) {
        const found = super.indexOf(byte, from)
        searched += (found < 0 ? this.length : found + 1) - from
        return found
      }
    }
    const input = new Counting(Buffer.from("HTTP/1.1 200".padEnd(longestReply + 1, unit)))
    const result = feed(connectReply, input, Array.from(input.keys()))
    expect(result && Result.getOrThrow(Result.flip(result))).toContain("more than 65536 bytes")
    expect(searched).toBe(longestReply)
  })
})
