import { Effect, Redacted } from "#effect"
import { expect } from "@effect/vitest"
import { Tls } from "effect-sockets"
import { inspect } from "node:util"
import { authority, ca, identityFor, issue, localhost } from "../support/certificates.js"
import { der } from "../support/der.js"
import { pkcs12 } from "../support/pkcs12.js"
import { runtime } from "../support/runtime.js"
import { onEachDriver } from "./harness.js"
import { outcomes, reasonsOf, refusal, securedPair, serverRefusal, type Sides } from "./secured.js"

const rsa = issue("rsa", { issuer: authority, names: ["localhost", "b.test"], rsaBits: 2048 })
const passphrase = "correct horse"

const complaint = (options: object) =>
  Effect.map(Effect.flip(Tls.checkServerOptions({ identity: localhost, ...options })), (error) => {
    expect(error._tag).toBe("InvalidArgument")
    expect(inspect(error, { depth: 9 })).not.toContain(passphrase)
    return error.message
  })

const settled = (sides: Sides) => Effect.map(securedPair(sides), ([{ tls }]) => tls)

onEachDriver("a choice in TLS", (test, driver) => {
  const lacking = driver === "simulated" ? "Node" : runtime

  test("shows each name its own identity, whatever the kinds of key, their order and the version", () =>
    Effect.gen(function*() {
      const elliptic = identityFor("a.test")
      for (const identity of [[elliptic, rsa], [rsa, elliptic]]) {
        for (const maxVersion of ["TLSv1.3", "TLSv1.2"] as const) {
          for (const serverName of ["a.test", "b.test"]) {
            expect(yield* refusal(identity, { serverName, maxVersion })).toEqual([])
          }
        }
      }
    }))

  test("shows the first identity for a name that the client's suites can use", () =>
    Effect.gen(function*() {
      for (const identity of [[localhost, rsa], [rsa, localhost]]) {
        const shown = (client: Tls.ClientOptions) =>
          Effect.map(settled({ client, server: { identity } }), (tls) => tls.peerCertificate?.commonName)
        expect(yield* shown({})).toBe(identity[0]?.commonName)
        if (lacking === "Deno") continue
        for (const serverName of ["localhost", "127.0.0.1"]) {
          const client = { maxVersion: "TLSv1.2", serverName, waive: ["BadIdentity"] } as const
          expect(yield* shown({ ...client, ciphers: "ECDHE-RSA-AES128-GCM-SHA256" })).toBe("rsa")
          expect(yield* shown({ ...client, ciphers: "ECDHE-ECDSA-AES128-GCM-SHA256" })).toBe("localhost")
        }
      }
    }))

  test("settles on the server's first suite that the client has, by either name, and fails if there is none", () =>
    Effect.gen(function*() {
      const [chacha, aes] = ["TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256", "ECDHE-ECDSA-AES256-GCM-SHA384"]
      if (lacking === "Deno") return expect(yield* complaint({ ciphers: aes })).toContain("Deno has no choice")
      const server = { ciphers: [chacha, aes] }
      expect(yield* settled({ client: { ciphers: `${aes}:${chacha}`, maxVersion: "TLSv1.2" }, server }))
        .toMatchObject({ cipher: chacha })
      expect(yield* settled({ server })).toMatchObject({ version: "TLSv1.3" })
      const results = yield* outcomes({ client: { ciphers: aes, maxVersion: "TLSv1.2" }, server: { ciphers: chacha } })
      expect(results.map(reasonsOf)).toEqual([
        expect.stringContaining("TLS failed"),
        expect.stringContaining("no shared")
      ])
    }))

  test("turns TLS 1.2 off when it names only suites of 1.3", () =>
    Effect.gen(function*() {
      const server = { ciphers: "TLS_CHACHA20_POLY1305_SHA256" }
      if (lacking !== "Node") return expect(yield* complaint(server)).toContain(`${lacking} has no choice`)
      expect(yield* settled({ server })).toMatchObject({ cipher: server.ciphers })
      expect(yield* serverRefusal({ client: { maxVersion: "TLSv1.2" }, server })).toContain("TLS failed")
    }))

  test("refuses what is no suite", () =>
    Effect.gen(function*() {
      for (const ciphers of ["AES128-SHA:AES128-SHA1", "ALL:@SECLEVEL=0", "NULL-SHA", "", [], [7]]) {
        expect(yield* complaint({ ciphers })).toContain("ciphers")
      }
      expect(yield* complaint({ ciphers: "TLS_AES_128_GCM_SHA256", maxVersion: "TLSv1.2" })).toContain("no suite of")
    }))

  test("gives both sides the same key log, and fails if the callback throws", () =>
    Effect.gen(function*() {
      if (lacking === "Deno") return expect(yield* complaint({ keyLog: () => {} })).toContain("Deno has no keyLog")
      const logs = [[], []] as [Array<string>, Array<string>]
      const [client, server] = logs.map((log) => ({ keyLog: (line: string) => void log.push(line) }))
      yield* securedPair({ client: { ...client }, server: { ...server } })
      expect(logs[0].toSorted()).toEqual(logs[1].toSorted())
      if (driver === "simulated") return expect(logs[0]).toEqual([])
      expect(logs[0].join("")).toMatch(/^([A-Z_0]+ [\da-f]{64} [\da-f]{64,}\n){5}$/)
      const keyLog = (line: string) => {
        throw new Error(line)
      }
      const [result] = yield* outcomes({ client: { keyLog } })
      expect(reasonsOf(result)).toContain("the keyLog callback threw")
      expect(inspect(result, { depth: 9 })).not.toContain("SECRET")
    }))

  test("takes an identity from PKCS #12, in any order, on either side, and trusts nothing in it", () =>
    Effect.gen(function*() {
      const middle = issue("Middle", { issuer: authority, authority: true })
      const owner = issue("bundled", { issuer: middle, names: ["b.test"] })
      const pfx = Redacted.make(pkcs12(owner, [authority, middle, owner], passphrase))
      const identity = yield* Tls.identityFromPkcs12(pfx, Redacted.make(passphrase))
      expect(yield* refusal([localhost, identity], { serverName: "b.test" })).toEqual([])
      expect(yield* serverRefusal({ client: { identity }, server: { ca } })).toEqual([])
      expect(yield* refusal(localhost, { identity, ca: undefined })).toEqual(["UnknownCa"])
    }))

  test("says what is wrong with a PKCS #12 file", () =>
    Effect.gen(function*() {
      const pfx = pkcs12(localhost, [localhost], passphrase)
      const cases = [
        [pfx, `${passphrase}!`, "has another passphrase"],
        [pfx.subarray(0, 99), passphrase, "is not a PKCS #12 file"],
        ["server.p12" as never, "", "not text or a path"],
        [pkcs12(localhost, [], passphrase), passphrase, "has no certificate"],
        [pkcs12(localhost, [rsa], passphrase), passphrase, "is not the key of"],
        [
          pkcs12(localhost, [localhost], passphrase, der(2, Uint8Array.of(127, 0, 0, 0))),
          passphrase,
          "rounds of hashing"
        ],
        [new Uint8Array(1024 * 1024 + 1), "", "has more than"]
      ] as const
      for (const [file, secret, words] of cases) {
        const checked = Effect.flatMap(
          Tls.identityFromPkcs12(file, secret),
          (identity) => Tls.checkServerOptions({ identity })
        )
        expect((yield* Effect.flip(checked)).message).toContain(words)
      }
    }))
})
