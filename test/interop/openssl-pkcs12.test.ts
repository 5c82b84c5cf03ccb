import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { Tls } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { execFileSync } from "node:child_process"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { refusal } from "../conformance/secured.js"
import { authority, issue } from "../support/certificates.js"
import { temporaryDirectory } from "../support/processes.js"
import { peer } from "./support/peers.js"

const identity = issue("localhost", { issuer: issue("Middle", { issuer: authority, authority: true }) })

const exported = (flags: string, passphrase: string) =>
  Effect.map(temporaryDirectory, (cwd) => {
    writeFileSync(join(cwd, "all.pem"), identity.cert + identity.key)
    const words = `pkcs12 -export -in all.pem ${flags}`.trim().split(" ")
    return execFileSync(peer("openssl", "openssl"), [...words, "-passout", `pass:${passphrase}`], { cwd })
  })

const complaint = (pfx: Uint8Array, passphrase: string) =>
  Effect.map(Effect.flip(Tls.identityFromPkcs12(pfx, passphrase)), ({ message }) => message)

it.scopedLive("names RC2, which Node does not have either, as the trouble with an old file", () =>
  Effect.gen(function*() {
    expect(yield* complaint(yield* exported("-legacy", "old"), "old")).toContain("RC2")
  }).pipe(Effect.provide(NodeNetwork.layer)))

for (
  const flags of [
    "",
    "-keypbe PBE-SHA1-3DES -certpbe PBE-SHA1-3DES -macalg sha1",
    "-keypbe aes-128-cbc -certpbe des-ede3-cbc -macalg sha512 -iter 7",
    "-keypbe NONE -certpbe NONE -nomaciter"
  ]
) {
  it.scopedLive(`serves from the file of openssl pkcs12 -export ${flags}, with its passphrase only`, () =>
    Effect.forEach(["", "pässwörd 🔑", "long ".repeat(30)], (passphrase) =>
      Effect.gen(function*() {
        const pfx = yield* exported(flags, passphrase)
        expect(yield* refusal(yield* Tls.identityFromPkcs12(pfx, passphrase || undefined))).toEqual([])
        expect(yield* complaint(pfx, "wrong")).toContain("has another passphrase")
      })).pipe(Effect.provide(NodeNetwork.layer)))
}
