import { FastCheck } from "effect"
import { X509Certificate } from "node:crypto"
import { rootCertificates } from "node:tls"
import { describe, expect, it } from "vitest"
import { authority, issue, localhost, revoke } from "../../../../test/support/certificates.js"
import { fuzz } from "../../../../test/support/fuzz.js"
import { pemBlocks, toPem } from "../../src/internal/tls/der.js"
import { parseCertificate, parseRevocations, revocationKey } from "../../src/internal/tls/x509.js"

const derOf = (pem: string, label = "CERTIFICATE") => pemBlocks(pem, label)?.[0] ?? new Uint8Array()
const parsed = (pem: string) => parseCertificate(derOf(pem)) ?? expect.unreachable()
const samples = [
  derOf(localhost.cert),
  derOf(rootCertificates[0] ?? ""),
  derOf(revoke(authority, localhost), "X509 CRL")
]

describe("certificates", () => {
  it("reads every public root as OpenSSL does", () => {
    for (const pem of rootCertificates) {
      const real = new X509Certificate(pem)
      expect(parsed(pem), real.subject).toMatchObject({
        serialNumber: real.serialNumber.padStart(2, "0"),
        notBefore: Date.parse(real.validFrom),
        notAfter: Date.parse(real.validTo),
        isAuthority: real.ca,
        isWeak: false,
        publicKey: new Uint8Array(real.publicKey.export({ type: "spki", format: "der" }))
      })
    }
  })

  it("reads back any name, and shows it on one line with no second attribute", () =>
    FastCheck.assert(
      FastCheck.property(FastCheck.fullUnicodeString(), FastCheck.array(FastCheck.domain()), (commonName, names) => {
        const { dnsNames, subject } = parsed(issue(`${commonName}\n, O=x`, { issuer: authority, names }).cert)
        expect([subject.commonName, dnsNames]).toEqual([`${commonName}\n, O=x`, names])
        expect(subject.text).not.toMatch(/\n|O=/)
      }),
      fuzz
    ))

  it("finds a certificate on a revocation list", () => {
    expect(parseRevocations(derOf(revoke(authority, localhost), "X509 CRL"))).toEqual([
      revocationKey(parsed(localhost.cert))
    ])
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
          for (const parse of [parseCertificate, parseRevocations]) {
            expect(() => parse(damaged)).not.toThrow()
            expect(parse(sample.subarray(0, cut % sample.length))).toBeUndefined()
          }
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
