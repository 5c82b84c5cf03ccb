import { expect, it } from "@effect/vitest"
import * as fc from "fast-check"
import { fuzz } from "../../../test/support/fuzz.js"
import { decodeControl, encodeControl } from "../src/internal/linux/messages/control.js"

const controls = fc.array(
  fc.record(
    { level: fc.integer(), type: fc.integer(), data: fc.uint8Array({ maxLength: 40 }) },
    { noNullPrototype: true }
  )
)

it("a control part round trips", () =>
  fc.assert(fc.property(controls, (all) => void expect(decodeControl(encodeControl(all))).toEqual(all)), fuzz))

it("a control part that is cut anywhere gives the start of what it held", () =>
  fc.assert(
    fc.property(controls, fc.nat(600), (all, length) => {
      const decoded = decodeControl(encodeControl(all).subarray(0, length))
      decoded.forEach((item, index) => {
        const { data, ...name } = all[index]!
        expect(item).toEqual({ ...name, data: index < decoded.length - 1 ? data : data.subarray(0, item.data.length) })
      })
    }),
    fuzz
  ))

it("a damaged control part never throws, reads outside its buffer or gives more than it holds", () =>
  fc.assert(
    fc.property(controls, fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 30 }), (all, damage) => {
      const bytes = encodeControl(all)
      for (const [at, byte] of damage) bytes[at % bytes.length] = byte
      const decodeAmid = (filler: number) => {
        const memory = new Uint8Array(bytes.length + 128).fill(filler)
        memory.set(bytes, 64)
        return decodeControl(memory.subarray(64, 64 + bytes.length))
      }
      expect(decodeAmid(0)).toEqual(decodeAmid(0x11))
      // Each message uses up its header and its data, so the work is linear.
      expect(decodeAmid(0).reduce((total, { data }) => total + 16 + data.length, 0)).toBeLessThanOrEqual(bytes.length)
    }),
    fuzz
  ))
