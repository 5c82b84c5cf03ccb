/** Our verdicts on drawn chains, beside those of `openssl verify`. FUZZ_RUNS and FUZZ_SEED steer it. */
import { Effect, Result } from "#effect"
import { expect, it } from "@effect/vitest"
import { Client, Listener, Tls } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"
import { spawnSync } from "node:child_process"
import { X509Certificate } from "node:crypto"
import { once } from "node:events"
import { writeFileSync } from "node:fs"
import type { AddressInfo } from "node:net"
import { join } from "node:path"
import { connect, createServer } from "node:tls"
import { outcomes } from "../conformance/secured.js"
import { alone, localhost, wrongName } from "../support/certificates.js"
import { fuzz } from "../support/fuzz.js"
import { temporaryDirectory } from "../support/processes.js"
import { type Chain, drawChain } from "./support/chains.js"
import { peer } from "./support/peers.js"

const openssl = (cwd: string, { ca, crl, leaf, sent, side }: Chain) => {
  for (const [name, text] of Object.entries({ ca, crl: crl.join(""), leaf: alone(leaf), sent: sent.join("") })) {
    writeFileSync(join(cwd, name), text)
  }
  const flags = [
    `verify -no-CApath -no-CAstore -CAfile ca -auth_level 2 -purpose ssl${side}`,
    ...sent.length > 0 ? ["-untrusted sent"] : [],
    ...crl.length > 0 ? ["-crl_check_all -CRLfile crl"] : [],
    "leaf"
  ]
  const { status, stderr } = spawnSync(peer("openssl", "openssl"), flags.join(" ").split(" "), {
    cwd,
    encoding: "utf8"
  })
  return { passes: status === 0, words: stderr }
}

const optionsOf = ({ ca, crl }: Chain, waive: ReadonlyArray<Tls.Waiver>) => ({ ca, crl, waive })
const identityOf = ({ leaf, sent }: Chain) => ({ key: leaf.key, cert: alone(leaf) + sent.join("") })

const simulated = (chain: Chain, waive: ReadonlyArray<Tls.Waiver>) => {
  const [ours, theirs] = [optionsOf(chain, waive), { identity: identityOf(chain) }]
  const judged = chain.side === "server"
    ? Effect.map(outcomes({ client: ours, server: theirs }), ([result]) => result)
    : Effect.map(outcomes({ client: theirs, server: ours }), ([, result]) => result)
  return VirtualClock.run(Effect.scoped(Effect.flatMap(
    SimNetwork.make({ seed: 1 }),
    (sim) => Effect.provide(Effect.scoped(judged), sim.host("local"))
  )))
}

/** The peer is `node:tls`, which can be made to show anything. */
const real = (chain: Chain, waive: ReadonlyArray<Tls.Waiver>) =>
  Effect.scoped(Effect.gen(function*() {
    const theirs = { ...identityOf(chain), ca: [], ciphers: "DEFAULT:@SECLEVEL=0", rejectUnauthorized: false }
    if (chain.side === "client") {
      const { accept, localAddress } = yield* Listener.listen("127.0.0.1:0")
      yield* Effect.acquireRelease(
        Effect.sync(() =>
          connect({ ...theirs, host: "127.0.0.1", port: Number(localAddress.port) }).on("error", () => {})
        ),
        (socket) => Effect.sync(() => socket.destroy())
      )
      return yield* Effect.result(Tls.server(yield* accept, { ...optionsOf(chain, waive), identity: localhost }))
    }
    const server = yield* Effect.acquireRelease(
      Effect.sync(() => createServer(theirs, (socket) => socket.on("error", () => {}).resume()).listen(0, "127.0.0.1")),
      (server) => Effect.sync(() => server.close())
    )
    yield* Effect.promise(() => once(server, "listening"))
    const connection = yield* Client.connect(`127.0.0.1:${(server.address() as AddressInfo).port}`)
    return yield* Effect.result(Tls.client(connection, { ...optionsOf(chain, waive), serverName: "localhost" }))
  }))

/** `X509Certificate` puts each attribute on a line, and leaves an equals sign in a value as it is. */
const asOurs = (name: string) => name.split("\n").map((line) => line.replace(/(?<==.*)=/g, "\\=")).join(", ")

it.live(
  "names read the same, verdicts agree, and a waiver passes only what OpenSSL would once that is mended",
  () =>
    Effect.gen(function*() {
      const cwd = yield* temporaryDirectory
      const disagreements: Array<string> = []
      const counts = { passed: 0, refused: 0, waived: 0 }
      for (let seed = fuzz.seed; seed < fuzz.seed + fuzz.numRuns; seed++) {
        const chain = drawChain(seed)
        const { oddities } = chain
        const reference = openssl(cwd, chain)
        counts[reference.passes ? "passed" : "refused"]++
        const mendable = [
          ...oddities.has("dates")
            ? (["Expired", "NotActivated"] as const).map((waiver) => [waiver, chain, drawChain(seed, waiver)] as const)
            : [],
          // Above a broken link there is nothing to judge, and nobody could mend it in just one way.
          ...oddities.has("broken link") || seed % 3 > 0 ? [] : [
            [
              "UnknownCa",
              { ...chain, ca: wrongName.cert, sent: [...chain.sent, chain.root.cert] },
              { ...chain, ca: chain.root.cert }
            ] as const
          ]
        ]
        for (const [where, judge] of [["real", real], ["simulated", simulated]] as const) {
          const note = (what: string) =>
            disagreements.push(`seed ${seed}, ${where}, ${[...oddities].join("/")}: ${what}`)
          const outcome = yield* judge(chain, [])
          const mayBeStricter = (words: string) =>
            (oddities.has("weak") && words.includes("(Insecure)")) ||
            (oddities.has("name constraints") && (where === "simulated" || oddities.has("common name")))
          Result.match(outcome, {
            onFailure: ({ message }) => reference.passes && !mayBeStricter(message) && note(message),
            onSuccess: ({ tls }) => {
              if (!reference.passes) note(`passed, against ${reference.words}`)
              const { fingerprint256, issuer, serialNumber, subject } = new X509Certificate(chain.leaf.cert)
              expect(tls.peerCertificate).toMatchObject({
                fingerprint: fingerprint256,
                serialNumber,
                subject: asOurs(subject)
              })
              return expect(tls.peerCertificate?.issuer.replace("= ", "=\\ ")).toBe(asOurs(issuer))
            }
          })
          for (const [waiver, faulty, mended] of mendable) {
            if (Result.isFailure(yield* judge(faulty, [waiver]))) continue
            counts.waived++
            const { passes, words } = openssl(cwd, mended)
            // Mending the dates can change which of two certificates with one name OpenSSL takes.
            if (!passes && !(reference.passes && waiver !== "UnknownCa")) note(`${waiver} passed, against ${words}`)
          }
        }
      }
      expect(disagreements).toEqual([])
      expect(Math.min(...Object.values(counts))).toBeGreaterThan(fuzz.numRuns / 10)
    }).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer)),
  1_800_000
)
