import * as FastCheck from "fast-check"
import { Duplex } from "node:stream"
import { connect } from "node:tls"
import { expect, it } from "vitest"
import { fuzz } from "../../../test/support/fuzz.js"
import { HelloReader, longestHello } from "../src/internal/tls/hello.js"

const hello = await new Promise<Buffer>((write) => {
  const socket = new Duplex({ read: () => {}, write: (bytes: Buffer) => (write(bytes.subarray(5)), socket.destroy()) })
  connect({ socket, servername: "a.test" }).on("error", () => {})
})

const pieces = (bytes: Buffer, size: number) =>
  Array.from({ length: Math.ceil(bytes.length / size) }, (_, i) => bytes.subarray(i * size, (i + 1) * size))

const records = (message: Buffer, size: number) =>
  Buffer.concat(pieces(message, size).flatMap((body) => [Uint8Array.of(22, 3, 1, body.length >> 8, body.length), body]))

const sizes = FastCheck.integer({ min: 1, max: 2000 })

it("reads a hello however it is cut into records and chunks, and keeps every byte", () =>
  FastCheck.assert(
    FastCheck.property(sizes, sizes, (recordSize, chunkSize) => {
      const [reader, wire] = [new HelloReader(), records(hello, recordSize)]
      const results = pieces(wire, chunkSize).map((chunk) => reader.read(chunk))
      expect(results.pop()).toMatchObject({
        serverName: "a.test",
        versions: expect.arrayContaining([0x0304]) as unknown
      })
      expect(results.filter((result) => result !== "more")).toEqual([])
      expect(wire.equals(reader.bytes)).toBe(true)
    }),
    fuzz
  ))

it("never throws on a damaged hello", () =>
  FastCheck.assert(
    FastCheck.property(FastCheck.array(FastCheck.tuple(FastCheck.nat(300), FastCheck.nat(255))), (changes) => {
      const wire = records(hello, 2000)
      for (const [at, byte] of changes) wire[at] = byte
      expect(() => new HelloReader().read(wire)).not.toThrow()
    }),
    fuzz
  ))

it("gives up on one that takes more than the limit", () => {
  const endless = Buffer.concat([Uint8Array.of(1, 0, 0xff, 0), new Uint8Array(longestHello / 6)])
  expect(new HelloReader().read(records(endless, 1))).toBe("unreadable")
})
