import { Deferred, Effect, Exit, Fiber, Result } from "#effect"
import { expect } from "@effect/vitest"
import { type SocketError, Tls } from "effect-sockets"
import { createHash, createPublicKey } from "node:crypto"
import * as certificates from "../support/certificates.js"
import { authority, ca, identityFor, issue, type Issued, type Profile } from "../support/certificates.js"
import { runtime } from "../support/runtime.js"
import { connectedPair, outcomeOf, text } from "./connected.js"
import { onEachDriver } from "./harness.js"
import { clientOptions, outcomes, refusal, securedPair, serverOptions, serverRefusal } from "./secured.js"

const past = [-30, -1] as const
const leaf = (profile: Profile) => issue("localhost", { issuer: authority, names: ["localhost"], ...profile })
const intermediate = (profile: Profile = {}) => issue("Middle", { issuer: authority, authority: true, ...profile })
const impostor = issue(authority.commonName, { authority: true })
const tooDeep = issue("Lower", { issuer: intermediate({ pathLength: 0 }), authority: true })

/** Each of these has one fault, which OpenSSL does not report once the certificate has also expired. */
const faults: ReadonlyArray<readonly [string, Profile, SocketError.CertificateReason]> = [
  ["that signs itself", { issuer: undefined }, "UnknownCa"],
  ["from an authority that only has a trusted one's name", { issuer: impostor }, "UnknownCa"],
  ["for another name", { names: ["other.test"] }, "BadIdentity"],
  ["signed by a certificate that is no authority", { issuer: identityFor("other.test") }, "Other"],
  ["further down than its authority allows", { issuer: tooDeep }, "Other"],
  ["outside its authority's domain", { issuer: intermediate({ permitted: "other.test" }) }, "Other"],
  ["for clients only", { purpose: "client" }, "Other"],
  ["with a critical extension that nobody knows", { unknownCriticalExtension: true }, "Other"]
]

onEachDriver("trust in a certificate", (test, driver) => {
  for (const [what, profile, reason] of faults) {
    test(`refuses one ${what}, also if it has expired and that is waived`, () =>
      Effect.gen(function*() {
        // Deno cannot load such a certificate, nor finish a handshake with one.
        const isUnreadable = runtime === "Deno" && driver !== "simulated" && profile.unknownCriticalExtension
        const expected: unknown = isUnreadable ? expect.stringContaining("TLS failed") : [reason]
        expect(yield* refusal(leaf(profile))).toEqual(expected)
        expect(yield* refusal(leaf({ ...profile, days: past }), { waive: ["Expired"] })).toEqual(expected)
      }))
  }

  test("lists every reason, and waives each only by its own name", () =>
    Effect.gen(function*() {
      const worst = issue("other.test", { names: ["other.test"], days: past })
      const all = ["UnknownCa", "BadIdentity", "Expired"] as const
      for (let set = 0; set < 8; set++) {
        const waive = all.filter((_, bit) => (set >> bit) & 1)
        expect(yield* refusal(worst, { waive })).toEqual(all.filter((reason) => !waive.includes(reason)))
      }
    }))

  test("says in words what is wrong", () =>
    Effect.gen(function*() {
      const [result] = yield* outcomes({ server: { identity: leaf({ names: ["other.test"], days: past }) } })
      expect((yield* Effect.fromResult(Result.flip(result))).message).toMatch(
        /^TLS handshake .*localhost: certificate refused: it is for "other.test", not "localhost" .* expired at 2/
      )
    }))

  test("checks the dates of the whole chain, which can be waived", () =>
    Effect.gen(function*() {
      const cases = [
        [certificates.expired, "Expired"],
        [leaf({ days: [1, 30] }), "NotActivated"],
        [leaf({ issuer: intermediate({ days: past }) }), "Expired"]
      ] as const
      for (const [identity, reason] of cases) {
        expect(yield* refusal(identity)).toEqual([reason])
        expect(yield* refusal(identity, { waive: [reason] })).toEqual([])
      }
    }))

  test("trusts only the roots that it is given", () =>
    Effect.gen(function*() {
      const { localhost, selfSigned } = certificates
      expect(yield* refusal(leaf({ issuer: intermediate({ pathLength: 0 }) }))).toEqual([])
      expect(yield* refusal(selfSigned, { ca: selfSigned.cert })).toEqual([])
      for (const ca of [undefined, [], selfSigned.cert]) {
        expect(yield* refusal(localhost, { ca })).toEqual(["UnknownCa"])
      }
      const withItsRoot = leaf({ issuer: { ...impostor, isRoot: false } })
      expect(yield* refusal(withItsRoot)).toEqual(["UnknownCa"])
    }))

  test("follows a path of ten certificates past a waiver, and no longer one", () =>
    Effect.gen(function*() {
      let issuer = authority
      for (let n = 0; n < 8; n++) issuer = issue(`Level ${n}`, { issuer, authority: true })
      expect(yield* refusal(leaf({ issuer, days: past }), { waive: ["Expired"] })).toEqual([])
      const longer = leaf({ issuer: intermediate({ issuer }), days: past })
      expect(yield* refusal(longer, { waive: ["Expired"] })).toEqual(["UnknownCa"])
    }))

  test("matches names and addresses exactly, and a wildcard to one label", () =>
    Effect.gen(function*() {
      const identity = issue("common.test", {
        issuer: authority,
        names: ["*.a.test", "*.test", "x*.b.test", "UPPER.b.test", "10.0.0.1"]
      })
      const passes = (serverName: string) => Effect.map(refusal(identity, { serverName }), ({ length }) => length === 0)
      const names = [
        "x.a.test",
        "upper.b.test",
        "10.0.0.1",
        "a.test",
        "x.y.a.test",
        "xy.b.test",
        "common.test",
        "10.0.0.2"
      ]
      expect(yield* Effect.filter(names, passes)).toEqual(names.slice(0, 3))
    }))

  test("falls back on the common name for a host name, but never for an address", () =>
    Effect.gen(function*() {
      expect(yield* refusal(issue("localhost", { issuer: authority }))).toEqual([])
      const byAddress = issue("127.0.0.1", { issuer: authority })
      expect(yield* refusal(byAddress, { serverName: "127.0.0.1" })).toEqual(["BadIdentity"])
    }))

  test("lets no authority out of its domain by a common name", () =>
    Effect.gen(function*() {
      const issuer = intermediate({ permitted: "other.test" })
      for (const [commonName, serverName] of [["*.bank.test", "www.bank.test"], ["db", "db"]] as const) {
        expect(yield* refusal(issue(commonName, { issuer }), { serverName })).toEqual(["Other"])
      }
    }))

  test("matches no name that ends in a dot, which an authority's constraints would not see", () =>
    Effect.gen(function*() {
      expect(yield* refusal(leaf({ names: ["localhost."] }))).toEqual(["BadIdentity"])
    }))

  test("takes a certificate of version 1 for an authority only if it is the root, whatever is waived", () =>
    Effect.gen(function*() {
      const issuer = issue("Old root", { legacy: true })
      expect(yield* refusal(leaf({ issuer, days: past }), { ca: issuer.cert, waive: ["Expired"] })).toEqual([])
      const namesake = issue(authority.commonName, { issuer: authority, legacy: true })
      expect(yield* refusal(leaf({ issuer: namesake, days: past }), { waive: ["Expired"] })).toContain("Other")
    }))

  test("lets accept pin a key: it can refuse a good certificate and pass a bad one", () =>
    Effect.gen(function*() {
      const { localhost, selfSigned } = certificates
      const spki = createPublicKey(selfSigned.key).export({ type: "spki", format: "der" })
      const pin = createHash("sha256").update(spki).digest("base64")
      const seen: Array<unknown> = []
      const accept = ({ certificate, reasons }: Tls.Review) =>
        seen.push(reasons) > 0 && certificate.publicKeyPin === pin
      expect(yield* refusal(selfSigned, { accept })).toEqual([])
      expect(yield* refusal(localhost, { accept })).toEqual(["Other"])
      expect(seen).toEqual([["UnknownCa"], []])
    }))

  test("takes neither a promise nor a throw from accept for a yes", () =>
    Effect.gen(function*() {
      const promising = (() => Promise.resolve(false)) as unknown as () => boolean
      expect(yield* refusal(certificates.selfSigned, { accept: promising })).toEqual(["UnknownCa"])
      const [dialler, accepted] = yield* connectedPair()
      yield* Effect.forkChild(Tls.server(accepted, serverOptions))
      const accept = () => {
        throw new Error("a bug")
      }
      expect(Exit.isFailure(yield* Effect.exit(Tls.client(dialler, { ...clientOptions, accept })))).toBe(true)
      expect(yield* dialler.socket.state).toBe("closed")
    }))

  test("gives a reader nothing from a client that is still being judged, or is refused", () =>
    Effect.gen(function*() {
      const [dialler, accepted] = yield* connectedPair()
      const asked = yield* Deferred.make<void>()
      const answer = yield* Deferred.make<boolean>()
      const accept = () => Effect.andThen(Deferred.succeed(asked, undefined), Deferred.await(answer))
      const server = yield* Effect.forkChild(outcomeOf(Tls.server(accepted, { ...serverOptions, accept })))
      const client = yield* Tls.client(dialler, { ...clientOptions, identity: certificates.client })
      yield* client.write("early")
      yield* Deferred.await(asked)
      const reader = yield* Effect.forkChild(outcomeOf(accepted.read))
      expect(yield* outcomeOf(accepted.socket.tryReceive(new Uint8Array(5)))).toBe("WouldBlock")
      yield* Deferred.succeed(answer, false)
      expect([yield* Fiber.join(server), yield* Fiber.join(reader)]).toEqual(["BadCertificate", "Closed"])
    }))

  test("keeps a client's certificate from a server that it refuses, over TLS 1.3", () =>
    Effect.gen(function*() {
      let shown = 0
      const [, result] = yield* outcomes({
        client: { identity: certificates.client },
        server: { identity: certificates.wrongName, accept: () => ++shown > 0 }
      })
      expect([Result.isFailure(result), shown]).toEqual([true, 0])
    }))

  for (const maxVersion of ["TLSv1.3", "TLSv1.2"] as const) {
    test(`requires a good client certificate of a server with a ca, over ${maxVersion}`, () =>
      Effect.gen(function*() {
        const identity = issue("worker", { issuer: intermediate(), names: ["spiffe://test/worker"] })
        const server = { ca, maxVersion }
        const [client, accepted] = yield* securedPair({ client: { identity }, server })
        expect(accepted.tls.peerCertificate).toMatchObject({ commonName: "worker", uris: ["spiffe://test/worker"] })
        expect(accepted.tls.peerChain[1]?.commonName).toBe("Middle")
        yield* client.write("hi")
        expect(text(yield* accepted.readExactly(2))).toBe("hi")
        const bad = [undefined, certificates.selfSigned, certificates.expired, leaf({ purpose: "server" })]
        expect(yield* Effect.forEach(bad, (identity) => serverRefusal({ client: { identity }, server })))
          .toEqual([["Other"], ["UnknownCa"], ["Expired"], ["Other"]])
      }))
  }

  test("lets a client show no certificate, but no bad one, where that is optional", () =>
    Effect.gen(function*() {
      const server = { ca, clientCertificate: "optional" } as const
      expect(yield* serverRefusal({ server })).toEqual([])
      expect(yield* serverRefusal({ client: { identity: certificates.selfSigned }, server })).toEqual(["UnknownCa"])
    }))

  test("judges a client by the same roots whichever certificate it is shown", () =>
    Effect.gen(function*() {
      const server = { ca, identity: [certificates.localhost, certificates.wrongName] }
      const client = (identity: Issued) => ({ serverName: "other.test", identity })
      expect(yield* serverRefusal({ client: client(certificates.client), server })).toEqual([])
      expect(yield* serverRefusal({ client: client(certificates.selfSigned), server })).toEqual(["UnknownCa"])
    }))
})
