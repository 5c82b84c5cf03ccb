import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { Client, Listener, Service, Tls } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import tls from "node:tls"
import { authority, ca, expired, issue, type Issued, selfSigned } from "../support/certificates.js"
import { startScript, temporaryDirectory } from "../support/processes.js"

const serve = (identity: Issued) =>
  Effect.gen(function*() {
    const { connections, localAddress } = yield* Listener.listen("127.0.0.1:0")
    yield* Service.make(connections, Tls.handler((c) => c.write("hi"), { identity }), { onError: () => Effect.void })
    return String(localAddress)
  })

const commonNameOnly = issue("localhost", { issuer: authority })

for (const [variable, NODE_OPTIONS] of [["SSL_CERT_FILE", "--use-openssl-ca"], ["NODE_EXTRA_CA_CERTS", ""]] as const) {
  it.scopedLive(`trusts a root in ${variable}, for a common name and past a waiver`, () =>
    Effect.gen(function*() {
      const file = join(yield* temporaryDirectory, "ca.pem")
      writeFileSync(file, ca)
      const addresses = yield* Effect.forEach([commonNameOnly, expired], serve)
      const env = {
        ...process.env,
        [variable]: file,
        NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ""} ${NODE_OPTIONS}`
      }
      const child = yield* startScript("test/system/programs/default-roots.ts", addresses, { env })
      const [, verdicts = ""] = yield* child.waitFor(/Verdicts: (.*)\.\n/)
      expect(JSON.parse(verdicts)).toEqual([[[], []], [["Expired"], []]])
    }).pipe(Effect.provide(NodeNetwork.layer)))
}

it.scopedLive("follows the default roots as the program changes them, where it can", () =>
  Effect.gen(function*() {
    const address = yield* serve(commonNameOnly)
    const dial = Client.connect(address, { tls: { serverName: "localhost" } }).pipe(
      Effect.flatMap((connection) => connection.read),
      Effect.match({ onSuccess: () => [], onFailure: (error) => "reasons" in error ? error.reasons : error.message })
    )
    expect(yield* dial).toEqual(["UnknownCa"])
    const { getCACertificates, setDefaultCACertificates } = tls as {
      getCACertificates?: () => Array<string>
      setDefaultCACertificates?: (certificates: Array<string>) => void
    }
    if (getCACertificates === undefined || setDefaultCACertificates === undefined) return
    const original = getCACertificates()
    yield* Effect.addFinalizer(() => Effect.sync(() => setDefaultCACertificates(original)))
    setDefaultCACertificates([ca])
    expect(yield* dial).toEqual([])
    setDefaultCACertificates([selfSigned.cert])
    expect(yield* dial).toEqual(["UnknownCa"])
  }).pipe(Effect.provide(NodeNetwork.layer)))
