import * as Result from "#effect/Result"
import * as FastCheck from "fast-check"
import * as crypto from "node:crypto"
import { expect, it } from "vitest"
import { authority, localhost, revocationList, trustedBlock } from "../../../../test/support/certificates.js"
import { fromPem, pem } from "../../../../test/support/der.js"
import { fuzz } from "../../../../test/support/fuzz.js"
import { pkcs12 } from "../../../../test/support/pkcs12.js"
import { readAnchors } from "../../src/internal/tls/anchors.js"
import { parseCrl } from "../../src/internal/tls/crl.js"
import { decoding, elements, octets } from "../../src/internal/tls/der.js"
import { readPkcs12 } from "../../src/internal/tls/pkcs12.js"

it.each([
  ["a revocation list", fromPem(revocationList(authority, [localhost])), (bytes: Buffer) => parseCrl(crypto, bytes)],
  [
    "a PKCS #12 file",
    pkcs12(localhost, [localhost], "secret"),
    (bytes: Buffer) => Result.getOrElse(readPkcs12(crypto, bytes, "secret"), () => undefined)
  ],
  [
    "a trusted certificate",
    fromPem(trustedBlock(authority, { trust: "server", reject: "client" })),
    (bytes: Buffer) => readAnchors(pem("TRUSTED CERTIFICATE", bytes))[0]
  ]
])("never throws on %s that is damaged, nor reads one that is cut short", (_, sample, read) => {
  expect(read(sample)).toBeDefined()
  expect(read(sample.subarray(0, -1))).toBeUndefined()
  FastCheck.assert(
    FastCheck.property(
      FastCheck.array(FastCheck.tuple(FastCheck.nat(), FastCheck.nat(255)), { maxLength: 4 }),
      (changes) => {
        const damaged = Buffer.from(sample)
        for (const [at, byte] of changes) damaged[at % damaged.length] = byte
        expect(() => read(damaged)).not.toThrow()
      }
    ),
    fuzz
  )
})

it("reads a string in pieces of indefinite length, to a depth of 16", () => {
  const nested = (depth: number) => Buffer.from(`${"2480".repeat(depth)}040107040108${"0000".repeat(depth)}`, "hex")
  expect(decoding(() => [...octets(elements(nested(16))[0])])).toEqual([7, 8])
  expect(decoding(() => elements(nested(17)))).toBeUndefined()
})
