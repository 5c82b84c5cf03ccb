import { Effect } from "#effect"
import { expect } from "@effect/vitest"
import { Tls } from "effect-sockets"
import * as certificates from "../support/certificates.js"
import { alone, authority, ca, issue, type Profile, revocationList, trustedBlock } from "../support/certificates.js"
import { bits, der, extension, fromPem, nameOf, sequence } from "../support/der.js"
import { runtime } from "../support/runtime.js"
import { onEachDriver } from "./harness.js"
import { refusal, securedPair, serverRefusal } from "./secured.js"

const past = [-30, -1] as const
const leaf = (profile: Profile) => issue("localhost", { issuer: authority, names: ["localhost"], ...profile })
const middle = issue("Middle", { issuer: authority, authority: true })
const waived = { waive: ["Expired"] } as const

onEachDriver("a chain of certificates", (test, driver) => {
  test("passes with an expired intermediate beside its renewal, in either order, and with only a common name", () =>
    Effect.gen(function*() {
      const old = issue("Middle", { issuer: authority, authority: true, privateKey: middle.privateKey, days: past })
      for (const names of [[], ["localhost"]]) {
        const identity = leaf({ issuer: middle, names })
        for (const above of [old.cert + middle.cert, middle.cert + old.cert]) {
          // Bun takes the first, and does not show the other.
          const expected = runtime === "Bun" && driver !== "simulated" && above.startsWith(old.cert) ? ["Expired"] : []
          expect(yield* refusal({ key: identity.key, cert: alone(identity) + above })).toEqual(expected)
        }
      }
    }))

  test("takes no decoy for the constrained authority of a common name", () =>
    Effect.gen(function*() {
      const root = issue("Narrow", { authority: true, permitted: "other.test" })
      const real = issue("Middle", { issuer: root, authority: true })
      const decoy = issue("Middle", { issuer: authority, authority: true, privateKey: real.privateKey, days: past })
      const identity = issue("localhost", { issuer: real })
      const cert = alone(identity) + decoy.cert + real.cert
      expect(yield* refusal({ key: identity.key, cert }, { ca: [ca, root.cert] })).not.toEqual([])
    }))

  test("leads to a TRUSTED CERTIFICATE block, alone or in a bundle, unless the block forbids that use", () =>
    Effect.gen(function*() {
      for (const uses of [{}, { trust: "server" }, { trust: "any", reject: "client" }] as const) {
        const block = trustedBlock(authority, uses)
        expect(yield* refusal(leaf({}), { ca: block })).toEqual([])
        expect(yield* refusal(leaf({ days: past }), { ca: certificates.selfSigned.cert + block, ...waived })).toEqual(
          []
        )
      }
      for (const uses of [{ trust: "client" }, { reject: "server" }] as const) {
        const ca = trustedBlock(authority, uses)
        expect(yield* refusal(leaf({}), { ca })).toEqual(["Other"])
        expect(yield* refusal(leaf({ days: past }), { ca, ...waived })).toEqual(["Other"])
      }
    }))

  test("ends in a certificate of ca only if that is self-signed, or its block says so", () =>
    Effect.gen(function*() {
      const identity = leaf({ issuer: middle })
      expect(yield* refusal(identity, { ca: middle.cert })).toEqual(["UnknownCa"])
      expect(yield* refusal(identity, { ca: alone(identity) })).toEqual(["UnknownCa"])
      expect(yield* refusal(identity, { ca: trustedBlock(middle, { trust: "server" }) })).toEqual([])
    }))

  test("is held to Netscape's type and to its key usage, past a waiver too", () =>
    Effect.gen(function*() {
      const forClients = leaf({ days: past, extensions: [extension("6086480186f8420101", bits(0x80))] })
      expect(yield* refusal(forClients, waived)).toEqual(["Other"])
      expect(yield* serverRefusal({ client: { identity: forClients }, server: { ca, ...waived } })).toEqual([])
      const enciphering = leaf({ days: past, extensions: [extension("551d0f", bits(0xa0))] })
      expect(yield* refusal(enciphering, waived)).toEqual([])
    }))

  test("has its names read in any type of string, and matched whatever their type, case and spaces", () =>
    Effect.gen(function*() {
      for (const encoding of ["teletex", "bmp", "universal", "utf8"] as const) {
        for (const name of ["Müller", "Möller"]) {
          const [{ tls }] = yield* securedPair({ server: { identity: leaf({ subject: nameOf(name, encoding) }) } })
          expect(tls.peerCertificate).toMatchObject({ commonName: name, subject: `CN=${name}` })
        }
        expect(yield* refusal(leaf({ issuerName: nameOf(" test  CA", encoding), days: past }), waived)).toEqual([])
      }
    }))
})

onEachDriver("a revocation list", (test) => {
  const identity = leaf({ issuer: middle })
  const [clean, cleanAbove] = [revocationList(middle), revocationList(authority)]

  test("refuses what it names, at any depth, and passes the rest", () =>
    Effect.gen(function*() {
      expect(yield* refusal(identity, { crl: [revocationList(middle, [leaf({})]), cleanAbove] })).toEqual([])
      expect(yield* refusal(identity, { crl: cleanAbove + revocationList(middle, [identity]) })).toEqual(["Revoked"])
      expect(yield* refusal(identity, { crl: [clean, fromPem(revocationList(authority, [middle]))] })).toEqual([
        "Revoked"
      ])
    }))

  test("is not hidden by a waiver", () =>
    Effect.gen(function*() {
      const old = leaf({ days: past })
      expect(yield* refusal(old, { crl: revocationList(authority, [old]) })).toEqual(["Expired", "Revoked"])
      expect(yield* refusal(old, { crl: revocationList(authority, [old]), ...waived })).toEqual(["Revoked"])
      expect(yield* refusal(old, { crl: cleanAbove, ...waived })).toEqual([])
    }))

  test("must be there for each authority, current, signed by it and complete", () =>
    Effect.gen(function*() {
      const forged = revocationList(issue("Middle", { authority: true }))
      const onlyAuthorities = extension("551d1c", sequence(der(0x82, Uint8Array.of(0xff))), true)
      const faulty = [
        [],
        [forged],
        [revocationList(middle, [], { days: past })],
        [revocationList(middle, [], { extensions: [onlyAuthorities] })],
        [revocationList(middle, [], { extensions: [extension("2a0304", sequence(), true)] })]
      ]
      for (const lists of faulty) {
        expect(yield* refusal(identity, { crl: [cleanAbove, ...lists], ...waived })).toEqual(["Other"])
      }
    }))

  test("shuts a client out", () =>
    Effect.gen(function*() {
      const client = { identity: certificates.client }
      expect(yield* serverRefusal({ client, server: { ca, crl: cleanAbove } })).toEqual([])
      const crl = revocationList(authority, [certificates.client])
      expect(yield* serverRefusal({ client, server: { ca, crl } })).toEqual(["Revoked"])
    }))

  test("is never passed over: one that cannot be used is an error", () =>
    Effect.gen(function*() {
      const real = yield* Tls.Tls
      const check = (options: Tls.Options, provider = real) =>
        Tls.checkServerOptions({ identity, ca, ...options }).pipe(
          Effect.provideService(Tls.Tls, provider),
          Effect.flip,
          Effect.map(({ message }) => message)
        )
      expect(yield* check({ crl: "/etc/ca.crl" })).toContain("not a path")
      expect(yield* check({ crl: clean.replace(/\n.{8}/, "\n") })).toContain("crl has a damaged")
      expect(yield* check({ crl: " ".repeat(32 * 1024 * 1024 + 1) })).toContain("crl has more than")
      expect(yield* check({ crl: clean, ca: undefined })).toContain("needs ca")
      expect(yield* check({ crl: clean }, { ...real, supports: undefined })).toContain("cannot use crl")
    }))
})
