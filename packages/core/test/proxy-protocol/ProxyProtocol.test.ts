import { Option, Result } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { ProxyProtocol } from "effect-sockets"

const signature = "0d0a0d0a000d0a515549540a"
const binary = (hex: string) => Buffer.from(signature + hex.replace(/ /g, ""), "hex")
const loopbacks = "7f000001 7f000002 c350 01bb"
const between = { remoteAddress: "192.0.2.1:50000", localAddress: "192.0.2.2:443" }

const outcome = (input: Uint8Array | string, options?: ProxyProtocol.DecodeOptions) =>
  Result.match(ProxyProtocol.decode(Buffer.from(input), options), {
    onFailure: (error): string => error._tag,
    onSuccess: Option.match({
      onNone: () => "more",
      onSome: ({ header, length }) => `${String(header.remoteAddress)} ${String(header.localAddress)} ${length}`
    })
  })

const encoded = (header: ProxyProtocol.Outgoing) => Buffer.from(Result.getOrThrow(ProxyProtocol.encode(header)))

describe("a header of version 1", () => {
  it.each([
    ["PROXY TCP4 192.0.2.1 192.0.2.2 0 65535\r\nGET", "192.0.2.1:0 192.0.2.2:65535 40"],
    ["PROXY TCP6 2001:DB8::1 ::ffff:192.0.2.2 1 2\r\n", "[2001:db8::1]:1 192.0.2.2:2 45"],
    ["PROXY UNKNOWN\r\n", "undefined undefined 15"],
    [`PROXY UNKNOWN ${"x".repeat(91)}\r\n`, "undefined undefined 107"],
    [`PROXY UNKNOWN ${"x".repeat(92)}\r\n`, "FrameTooLarge"],
    ["", "more"],
    ["PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r", "more"]
  ])("%j reads as %s", (text, expected) => expect(outcome(text)).toBe(expected))

  it.each([
    "G",
    "proxy TCP4 192.0.2.1 192.0.2.2 1 2\r\n",
    "PROXY UNKNOWN\n",
    "PROXY TCP4 192.0.2.1 192.0.2.2 1 2\n",
    "PROXY UDP4 192.0.2.1 192.0.2.2 1 2\r\n",
    "PROXY TCP4  192.0.2.1 192.0.2.2 1 2\r\n",
    "PROXY TCP4 192.0.2.1 192.0.2.2 1 2 \r\n",
    "PROXY TCP4 192.0.2.1 192.0.2.2 1\r\n",
    "PROXY TCP4 192.0.2.01 192.0.2.2 1 2\r\n",
    "PROXY TCP4 192.0.2.1 192.0.2.2 01 2\r\n",
    "PROXY TCP4 192.0.2.1 192.0.2.2 1 65536\r\n",
    "PROXY TCP4 ::1 ::1 1 2\r\n",
    "PROXY TCP6 ::1 192.0.2.2 1 2\r\n",
    "PROXY TCP6 fe80::1%lo ::1 1 2\r\n"
  ])("%j is malformed", (text) => expect(outcome(text)).toBe("ProtocolViolation"))

  it("is written in one family, with no zone, and as UNKNOWN for Unix addresses", () => {
    const line = (remoteAddress: string, localAddress: string) =>
      encoded({ version: 1, remoteAddress, localAddress }).toString()
    expect(line("192.0.2.1:1", "192.0.2.2:2")).toBe("PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n")
    expect(line("192.0.2.1:1", "[fe80::1%lo]:2")).toBe("PROXY TCP6 ::ffff:192.0.2.1 fe80::1 1 2\r\n")
    expect(line("unix:", "unix:/a")).toBe("PROXY UNKNOWN\r\n")
  })
})

describe("a header of version 2", () => {
  it.each([
    ["TCP over IPv4", `21 11 000c ${loopbacks} ff`, "127.0.0.1:50000 127.0.0.2:443 28"],
    ["padding", `21 11 0010 ${loopbacks} 04 0001 00`, "127.0.0.1:50000 127.0.0.2:443 32"],
    ["LOCAL, whatever its family and body", "20 ff 0002 ffff", "undefined undefined 18"],
    ["an unspecified family", "21 00 0001 ff", "undefined undefined 17"],
    ["a body that has not all come", "21 11 000c 7f", "more"],
    ["version 3", "31 11 000c", "ProtocolViolation"],
    ["command 2", "22 11 000c", "ProtocolViolation"],
    ["family 4", "21 41 000c", "ProtocolViolation"],
    ["transport 3", "21 13 000c", "ProtocolViolation"],
    ["addresses that do not fit", `21 21 000c ${loopbacks}`, "ProtocolViolation"],
    ["half a field's head", `21 11 000e ${loopbacks} 0100`, "ProtocolViolation"],
    ["a field that runs past the end", `21 11 0010 ${loopbacks} 01 0002 68 32`, "ProtocolViolation"],
    ["a short checksum", `21 11 0010 ${loopbacks} 03 0001 00`, "ProtocolViolation"],
    ["a wrong checksum", `21 11 0013 ${loopbacks} 03 0004 00000000`, "ProtocolViolation"]
  ])("with %s", (_, hex, expected) => expect(outcome(binary(hex))).toBe(expected))

  it("may have 4096 bytes or maxSize, and a longer one is refused before its body comes", () => {
    const sized = (size: number) =>
      encoded({ version: 2, ...between, fields: [{ type: 0xe0, value: new Uint8Array(size - 31) }] })
    expect(outcome(sized(4096))).toMatch(/ 4096$/)
    expect(outcome(sized(4097).subarray(0, 16))).toBe("FrameTooLarge")
    expect(outcome(sized(65551), { maxSize: 65551 })).toMatch(/ 65551$/)
    expect([15, 65552, NaN].map((maxSize) => outcome("", { maxSize }))).toEqual(Array(3).fill("InvalidArgument"))
  })

  it("is written as the specification lays it out", () => {
    const header = { remoteAddress: "127.0.0.1:50000", localAddress: "127.0.0.2:443", type: "datagram" } as const
    expect(encoded({ version: 2, ...header, fields: [{ type: 1, value: "h2" }] }))
      .toEqual(binary(`21 12 0011 ${loopbacks} 01 0002 6832`))
    expect(encoded({ version: 2 })).toEqual(binary("20 00 0000"))
  })
})

it.each<[string, ProxyProtocol.Outgoing]>([
  ["version must be", { version: 3 as 2 }],
  ["two internet addresses", { version: 2, remoteAddress: "192.0.2.1:1" }],
  ["two internet addresses", { version: 2, remoteAddress: "192.0.2.1:1", localAddress: "unix:/a" }],
  ["is not like", { version: 1, ...between, remoteAddress: "192.0.2.1:1\r\nPROXY" }],
  ["need version 2", { version: 1, ...between, checksum: true }],
  ["need version 2", { version: 2, fields: [{ type: 1, value: "h2" }] }],
  ["a field's type", { version: 2, ...between, fields: [{ type: 256, value: "" }] }],
  ["is the checksum", { version: 2, ...between, fields: [{ type: 3, value: "abcd" }] }],
  ["its size", { version: 2, ...between, fields: [{ type: 5, value: new Uint8Array(65521) }] }]
])("a header that cannot be sent is refused: %s", (words, header) => {
  const error = Result.getOrThrow(Result.flip(ProxyProtocol.encode(header)))
  expect([error._tag, error.message]).toEqual(["InvalidArgument", expect.stringContaining(words)])
})

it("another protocol's first message stays out of the error", () => {
  const error = Result.getOrThrow(Result.flip(ProxyProtocol.decode(Buffer.from("AUTH hunter2\r\n"))))
  expect(error.message).toBe("read PROXY header: protocol violation: the input does not start with one")
})
