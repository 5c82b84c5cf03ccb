import { Option } from "#effect"
import { expect, it } from "@effect/vitest"
import { Address, ControlMessage } from "effect-sockets"
import * as fc from "fast-check"
import { fuzz } from "../../../../test/support/fuzz.js"
import { descriptorsIn, replyInfo } from "../../src/internal/message/codecs.js"

const { credentials, find, packetInfo, timestamp, tos, ttl } = ControlMessage

const roundTrips = <A>(kind: ControlMessage.Kind<A>, values: fc.Arbitrary<A>) =>
  fc.assert(fc.property(values, (value) => void expect(kind.decode(kind(value))).toEqual(Option.some(value))), fuzz)

const id = fc.integer({ min: 0, max: 2 ** 32 - 1 })
const host = fc.constantFrom(4, 16).chain((length) => fc.uint8Array({ minLength: length, maxLength: length }))
  .map((bytes) => Address.unmap(Address.unsafeInet(bytes, 0)).host)

it("credentials round trip", () => roundTrips(credentials, fc.record({ pid: fc.nat(), uid: id, gid: id })))
it("packet info round trips", () => roundTrips(packetInfo, fc.record({ host, interfaceIndex: fc.nat() })))
it("a TTL round trips", () => roundTrips(ttl, fc.integer({ min: 1, max: 255 })))
it("a TOS round trips", () => roundTrips(tos, fc.nat(255)))

const name = fc.constantFrom<[number, number]>(
  [0, 1],
  [0, 2],
  [0, 8],
  [1, 1],
  [1, 2],
  [1, 4],
  [1, 35],
  [41, 50],
  [41, 52],
  [41, 67],
  [7, 7]
)
const data = fc.oneof(fc.constantFrom(1, 4, 12, 16, 20), fc.nat(40))
  .chain((length) => fc.uint8Array({ minLength: length, maxLength: length }))

it("no data throws, and no decoder reads outside its own", () =>
  fc.assert(
    fc.property(name, data, ([level, type], bytes) => {
      const readAmid = (filler: number) => {
        const memory = new Uint8Array(bytes.length + 67).fill(filler)
        memory.set(bytes, 33)
        const control = { level, type, data: memory.subarray(33, 33 + bytes.length) }
        const decoders: Array<ControlMessage.Decoder<unknown>> = [credentials, packetInfo, timestamp, tos, ttl]
        return [
          decoders.map(({ decode }) => Option.getOrNull(decode(control))),
          replyInfo([control]),
          descriptorsIn(control)
        ]
      }
      expect(readAmid(0)).toEqual(readAmid(0xff))
    }),
    fuzz
  ))

it("making one never throws, whatever the value", () =>
  fc.assert(
    fc.property(fc.anything(), (value) => {
      for (const kind of [credentials, packetInfo, tos, ttl]) {
        expect(kind(value as never).data).toBeInstanceOf(Uint8Array)
      }
    }),
    fuzz
  ))

const gsoSize = ControlMessage.kind({
  level: 17,
  type: 103,
  encode: (size: number) => new Uint8Array(Uint16Array.of(size).buffer),
  decode: (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length).getUint16(0, true)
})

it("a kind of one's own round trips", () => roundTrips(gsoSize, fc.nat(65_535)))

it("find passes over other kinds, and over data that its decoder throws on", () => {
  const control = [ttl(3), { level: 17, type: 103, data: new Uint8Array(1) }, gsoSize(1200), gsoSize(1)]
  expect(find({ control }, gsoSize)).toEqual(Option.some(1200))
  expect(find({ control }, tos)).toEqual(Option.none())
})

it("a timestamp is in nanoseconds", () => {
  const data = new Uint8Array(BigInt64Array.of(1_700_000_000n, 5n).buffer)
  expect(timestamp.decode({ level: 1, type: 35, data })).toEqual(Option.some(1_700_000_000_000_000_005n))
})
