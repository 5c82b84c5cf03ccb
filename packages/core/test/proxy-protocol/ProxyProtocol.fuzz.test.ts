import { Option, Result } from "#effect"
import { failureOf, successOf } from "#effect/results"
import { expect, it } from "@effect/vitest"
import { Address, ProxyProtocol } from "effect-sockets"
import * as fc from "fast-check"
import { fuzz } from "../../../../test/support/fuzz.js"

const bytes = (length: number) => fc.uint8Array({ minLength: length, maxLength: length })
const inet = fc.tuple(fc.oneof(bytes(4), bytes(16)), fc.nat(65535))
  .map(([host, port]): Address.Address => Address.unmap(Address.unsafeInet(host, port)))
const unix = fc.oneof(
  fc.constant(Address.unnamed),
  fc.tuple(
    fc.constantFrom<"path" | "abstract">("path", "abstract"),
    fc.uint8Array({ min: 1, minLength: 1, maxLength: 107, size: "max" })
  )
    .map(([kind, name]): Address.Address => Address.unsafeUnix(kind, name))
)
const field = fc.record({ type: fc.nat(255).filter((type) => type !== 3 && type !== 4), value: fc.uint8Array() })

const binary = (address: fc.Arbitrary<Address.Address>) =>
  fc.record({
    version: fc.constant(2 as const),
    remoteAddress: address,
    localAddress: address,
    type: fc.constantFrom<ProxyProtocol.Header["type"]>("stream", "datagram"),
    fields: fc.array(field)
  })
const bare = { type: fc.constant("stream" as const), fields: fc.constant([]) }
const nobody = fc.constant(undefined)

const headers: fc.Arbitrary<ProxyProtocol.Header> = fc.oneof(
  binary(inet),
  binary(unix),
  fc.record({ version: fc.constant(1 as const), remoteAddress: inet, localAddress: inet, ...bare }),
  fc.record({ version: fc.constantFrom<1 | 2>(1, 2), remoteAddress: nobody, localAddress: nobody, ...bare })
)

const encode = (header: ProxyProtocol.Header, checksum: boolean) =>
  Result.getOrThrow(
    ProxyProtocol.encode({ ...header, checksum: checksum && header.version === 2 && header.localAddress !== undefined })
  )

/** The verdict on some bytes, as plain data: none while it needs more. */
const verdict = (input: Uint8Array) =>
  Result.match(ProxyProtocol.decode(input), { onFailure: (error) => error.message, onSuccess: Option.getOrUndefined })

it("a header reads back as it was written, whatever follows it, and shares no memory with its input", () =>
  fc.assert(
    fc.property(headers, fc.boolean(), fc.uint8Array(), (header, checksum, rest) => {
      const written = encode(header, checksum)
      const input = Buffer.concat([written, rest])
      const read = verdict(input)
      input.fill(0)
      expect(read).toEqual({ header, length: written.length })
    }),
    fuzz
  ))

it("a damaged header never throws, and every part of it needs more or gives the verdict of the whole", () =>
  fc.assert(
    fc.property(
      headers,
      fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 }),
      bytes(40),
      (header, edits, rest) => {
        const input = Buffer.concat([encode(header, false), rest])
        for (const [at, byte] of edits) {
          input[at % (input.length - rest.length)] = byte
        }
        let first = 0
        while (first < input.length && verdict(input.subarray(0, first)) === undefined) first++
        const early = verdict(input.subarray(0, first))
        expect(early).toEqual(verdict(input))
        if (typeof early === "object") expect(early.length).toBe(first)
      }
    ),
    fuzz
  ))

it("any bytes after either signature give a header, a typed error or a wait that maxSize bounds", () =>
  fc.assert(
    fc.property(
      fc.constantFrom("", "PROXY ", "PROXY TCP6 ", "\r\n\r\n\0\r\nQUIT\n", "\r\n\r\n\0\r\nQUIT\n!\x11\0"),
      fc.uint8Array({ maxLength: 400, size: "max" }),
      (start, rest) => {
        const input = Buffer.concat([Buffer.from(start), rest])
        const result = ProxyProtocol.decode(input, { maxSize: 200 })
        if (Result.isFailure(result)) expect(["ProtocolViolation", "FrameTooLarge"]).toContain(failureOf(result)._tag)
        else if (Option.isNone(successOf(result))) expect(input.length).toBeLessThan(200)
        else expect(Option.getOrThrow(successOf(result)).length).toBeLessThanOrEqual(input.length)
      }
    ),
    fuzz
  ))

it("a checksum shows any change of an address", () =>
  fc.assert(
    fc.property(binary(inet), fc.nat(11), fc.integer({ min: 1, max: 255 }), (header, at, change) => {
      const input = encode(header, true).map((byte, index) => index === 16 + at ? byte ^ change : byte)
      expect(verdict(input)).toContain("checksum is wrong")
    }),
    fuzz
  ))
