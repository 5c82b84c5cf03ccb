import * as FastCheck from "fast-check"
import { X509Certificate } from "node:crypto"
import { rootCertificates } from "node:tls"
import { describe, expect, it } from "vitest"
import { authority, issue, localhost } from "../../../../test/support/certificates.js"
import { fuzz } from "../../../../test/support/fuzz.js"
import { members, pemBlocks, sequence, toPem } from "../../src/internal/tls/der.js"
import { parseCertificate } from "../../src/internal/tls/x509.js"

const derOf = (pem: string) => pemBlocks(pem, "CERTIFICATE")?.[0] ?? new Uint8Array()
const parsed = (pem: string) => parseCertificate(derOf(pem)) ?? expect.unreachable()
const samples = [localhost.cert, rootCertificates[0] ?? ""].map(derOf)

describe("certificates", () => {
  it("reads every public root as OpenSSL does", () => {
    for (const pem of rootCertificates) {
      const real = new X509Certificate(pem)
      expect(parsed(pem), real.subject).toMatchObject({
        serialNumber: real.serialNumber.padStart(2, "0"),
        notBefore: Date.parse(real.validFrom),
        notAfter: Date.parse(real.validTo),
        isAuthority: real.ca,
        key: { isWeak: false },
        publicKey: new Uint8Array(real.publicKey.export({ type: "spki", format: "der" }))
      })
    }
  })

  it("reads back any name, and shows it on one line with no second attribute", () =>
    FastCheck.assert(
      FastCheck.property(FastCheck.fullUnicodeString(), FastCheck.array(FastCheck.domain()), (commonName, names) => {
        const { dnsNames, subject } = parsed(issue(`${commonName}\n, O=x`, { issuer: authority, names }).cert)
        expect([subject.commonNames[0], dnsNames]).toEqual([`${commonName}\n, O=x`, names])
        expect(subject.text).not.toMatch(/\n|O=/)
      }),
      fuzz
    ))

  it.each([
    ["RSA over SHA-256", "06092a864886f70d01010b", false],
    ["Ed25519", "06032b6570", false],
    ["RSA-PSS over SHA-256", "06092a864886f70d01010a300fa00d300b0609608648016503040201", false],
    ["RSA-PSS over SHA-1, its default", "06092a864886f70d01010a3000", true],
    ["RSA over MD5", "06092a864886f70d010104", true],
    ["RSA over MD5, by its older name", "06052b0e030203", true]
  ])("knows whether %s is a weak signature", (_, algorithm, weak) => {
    const wrap = (...parts: ReadonlyArray<Uint8Array>) => {
      const body = Buffer.concat(parts)
      return Buffer.concat([Uint8Array.of(0x30, 0x82, body.length >> 8, body.length), body])
    }
    const fields = members(sequence(derOf(localhost.cert))[0]).map(({ whole }) => whole)
    const changed = wrap(wrap(...fields.with(2, wrap(Buffer.from(algorithm, "hex")))))
    expect(parseCertificate(changed)?.signature.isWeak).toBe(weak)
  })

  it("never throws on damaged input, and never reads a part as the whole", () =>
    FastCheck.assert(
      FastCheck.property(
        FastCheck.constantFrom(...samples),
        FastCheck.array(FastCheck.tuple(FastCheck.nat(), FastCheck.nat(255)), { maxLength: 4 }),
        FastCheck.nat(),
        (sample, changes, cut) => {
          const damaged = new Uint8Array(sample)
          for (const [at, byte] of changes) damaged[at % damaged.length] = byte
          expect(() => parseCertificate(damaged)).not.toThrow()
          expect(parseCertificate(sample.subarray(0, cut % sample.length))).toBeUndefined()
        }
      ),
      { ...fuzz, numRuns: fuzz.numRuns * 10 }
    ))
})

describe("PEM", () => {
  it("reads back any blocks, among any other text", () =>
    FastCheck.assert(
      FastCheck.property(
        FastCheck.array(FastCheck.uint8Array({ maxLength: 200 })),
        FastCheck.string(),
        (blocks, noise) => {
          expect(pemBlocks(blocks.map((block) => noise + toPem(block, "X")).join(noise), "X")).toEqual(blocks)
        }
      ),
      fuzz
    ))

  it("refuses a megabyte of blocks that never end", () => {
    expect(pemBlocks("-----BEGIN X-----".repeat(60_000), "X")).toBeUndefined()
  })
})
