import { Effect } from "#effect"
import { expect } from "@effect/vitest"
import { Client, Listener, Service, Tls } from "effect-sockets"
import * as certificates from "../support/certificates.js"
import { authority, ca, identityFor, revocationList } from "../support/certificates.js"
import { runtime } from "../support/runtime.js"
import { outcomeOf, readText } from "./connected.js"
import { onEachDriver } from "./harness.js"

const identity = identityFor("a.test", "b.test")

/** Starts a server that says whom it takes its client for. Gives a dial of it. */
const greeter = (options: Partial<Tls.ServerOptions> = {}) =>
  Effect.gen(function*() {
    const { connections, localAddress } = yield* Listener.listen("127.0.0.1:0")
    const handler = Tls.handler(
      (c) => c.write(`${c.tls.serverName} ${c.tls.resumed} ${c.tls.peerCertificate?.commonName}`),
      { identity, ...options }
    )
    yield* Service.make(connections, handler, { onError: () => Effect.void })
    return (tls: Tls.ClientOptions = {}) =>
      Effect.scoped(Effect.gen(function*() {
        const connection = yield* Client.connect(localAddress, { tls: { ca, serverName: "a.test", ...tls } })
        return { ...connection.tls, greeting: yield* readText(connection) }
      }))
  })

onEachDriver("resumption of a TLS session", (test, driver) => {
  const resumes = driver === "simulated" || runtime !== "Deno"

  for (const maxVersion of ["TLSv1.3", "TLSv1.2"] as const) {
    test(`happens again and again over ${maxVersion}, and settles all that the first handshake did`, () =>
      Effect.gen(function*() {
        const dial = yield* greeter({ maxVersion, alpn: ["p"] })
        const first = yield* dial({ alpn: ["p"] })
        expect(first).toMatchObject({ resumed: false, greeting: "a.test false undefined" })
        for (let i = 0; i < 3; i++) {
          expect(yield* dial({ alpn: ["p"] }))
            .toEqual({ ...first, resumed: resumes, greeting: `a.test ${resumes} undefined` })
        }
      }))
  }

  test("never crosses a name, a trust, an identity or a server", () =>
    Effect.gen(function*() {
      const dial = yield* greeter()
      const others: ReadonlyArray<Tls.ClientOptions> = [
        {},
        { serverName: "b.test" },
        { ca: [ca, certificates.selfSigned.cert] },
        { crl: revocationList(authority) },
        { waive: ["Expired"] },
        { accept: () => true },
        { accept: () => true },
        { identity: certificates.client }
      ]
      for (const expected of [false, resumes]) {
        for (const options of others) expect((yield* dial(options)).resumed).toBe(expected)
      }
      expect((yield* dial({ resume: false })).resumed).toBe(false)
      expect((yield* (yield* greeter())()).resumed).toBe(false)
      expect(yield* outcomeOf(dial({ crl: revocationList(authority, [identity]) }))).toBe("BadCertificate")
    }))

  test("asks accept again, with the same reasons, and forgets a session that it refuses", () =>
    Effect.gen(function*() {
      const dial = yield* greeter({ identity: certificates.selfSigned })
      const seen: Array<unknown> = []
      const accept = ({ certificate, reasons }: Tls.Review) => seen.push([certificate.commonName, reasons]) !== 3
      expect((yield* dial({ accept })).resumed).toBe(false)
      expect((yield* dial({ accept })).resumed).toBe(resumes)
      expect(yield* outcomeOf(dial({ accept }))).toBe("BadCertificate")
      expect((yield* dial({ accept })).resumed).toBe(false)
      expect(seen).toEqual(Array.from({ length: 4 }, () => ["localhost", ["UnknownCa", "BadIdentity"]]))
    }))

  test("does not happen where the server asks for a certificate", () =>
    Effect.gen(function*() {
      const dial = yield* greeter({ ca, clientCertificate: "optional" })
      for (const identity of [certificates.client, certificates.client, undefined, undefined]) {
        expect((yield* dial({ identity })).greeting).toBe(`a.test false ${identity?.commonName}`)
      }
    }))
})
