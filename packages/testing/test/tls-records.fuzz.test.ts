import * as FastCheck from "fast-check"
import { describe, expect, it } from "vitest"
import { fuzz } from "../../../test/support/fuzz.js"
import { encodeRecord, longestBody, RecordReader, type TlsRecord } from "../src/internal/tls/records.js"

const records = FastCheck.array(FastCheck.record({ type: FastCheck.nat(255), body: FastCheck.uint8Array() }), {
  minLength: 1
})
const encode = (all: ReadonlyArray<TlsRecord>) => Buffer.concat(all.map((record, n) => encodeRecord(n, record)))
const decode = (bytes: Uint8Array) => [...new RecordReader().read(bytes)]

describe("the records of simulated TLS", () => {
  it("are read back however they are split", () =>
    FastCheck.assert(
      FastCheck.property(records, FastCheck.integer({ min: 1, max: 40 }), (all, size) => {
        const [bytes, reader] = [encode(all), new RecordReader()]
        const read: Array<TlsRecord | string> = []
        for (let at = 0; at < bytes.length; at += size) read.push(...reader.read(bytes.subarray(at, at + size)))
        expect(read).toEqual(all)
      }),
      fuzz
    ))

  it("never give a record that was changed", () =>
    FastCheck.assert(
      FastCheck.property(records, FastCheck.nat(), FastCheck.integer({ min: 1, max: 255 }), (all, at, mask) => {
        const bytes = encode(all)
        const read = decode(bytes.map((byte, i) => i === at % bytes.length ? byte ^ mask : byte))
        const good = read.filter((record) => typeof record !== "string")
        expect(good.length).toBeLessThan(all.length)
        expect(good).toEqual(all.slice(0, good.length))
      }),
      fuzz
    ))

  it("have a longest body", () => {
    const ofSize = (size: number) => decode(encode([{ type: 22, body: new Uint8Array(size) }]))[0]
    expect([typeof ofSize(longestBody), ofSize(longestBody + 1)]).toEqual(["object", "packet length too long"])
  })
})
