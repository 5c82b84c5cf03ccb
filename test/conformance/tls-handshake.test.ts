import { Cause, Deferred, Effect, Fiber, Option, Redacted, Result } from "#effect"
import { expect } from "@effect/vitest"
import { Client, Connection, Listener, Service, Tls, type TlsProvider } from "effect-sockets"
import { X509Certificate } from "node:crypto"
import { inspect } from "node:util"
import { authority, ca, identityFor, issue, localhost, wrongName } from "../support/certificates.js"
import { runtime } from "../support/runtime.js"
import { connectedPair, outcomeOf, readText, readToEnd, text } from "./connected.js"
import { onEachDriver } from "./harness.js"
import { clientOptions, outcomes, secure, securedPair, serverOptions } from "./secured.js"

const tagsOf = (results: ReadonlyArray<Result.Result<unknown, { readonly _tag: string }>>) =>
  results.map((result) => Result.match(result, { onFailure: ({ _tag }) => _tag, onSuccess: () => "succeeded" }))

const passphrase = "correct horse"
const encrypted = localhost.privateKey.export({ type: "pkcs8", format: "pem", cipher: "aes-128-cbc", passphrase })

onEachDriver("a TLS handshake", (test, driver) => {
  test("tells each side what was settled", () =>
    Effect.gen(function*() {
      const [client, server] = yield* securedPair({
        client: { serverName: "LocalHost.", alpn: ["http/1.1", "h2"] },
        server: { alpn: ["h2", "http/1.1"] }
      })
      const both = { version: "TLSv1.3", alpn: "h2", serverName: "localhost" }
      expect(server.tls).toMatchObject({ ...both, peerCertificate: undefined, peerChain: [] })
      expect(client.tls).toMatchObject({ ...both, cipher: server.tls.cipher })
      const real = new X509Certificate(localhost.cert)
      expect(client.tls.peerCertificate).toMatchObject({
        subject: "CN=localhost",
        issuer: "CN=Test CA",
        dnsNames: ["localhost"],
        ipAddresses: ["127.0.0.1", "::1"],
        serialNumber: real.serialNumber,
        fingerprint: real.fingerprint256,
        notAfter: new Date(real.validTo)
      })
      expect(client.remoteAddress).toEqual(server.localAddress)
    }))

  test("has no ALPN protocol unless both sides name one, and fails if they share none", () =>
    Effect.gen(function*() {
      for (const sides of [{ client: { alpn: ["a"] } }, { server: { alpn: ["b"] } }]) {
        expect((yield* securedPair(sides)).map(({ tls }) => tls.alpn)).toEqual([undefined, undefined])
      }
      const results = yield* outcomes({ client: { alpn: ["a"] }, server: { alpn: ["b"] } })
      expect(tagsOf(results)).toEqual(["TlsFailed", "TlsFailed"])
      // Deno's server closes with no alert.
      const words = runtime === "Deno" && driver !== "simulated" ? "during the handshake" : "no application protocol"
      expect((yield* Effect.fromResult(Result.flip(results[0]))).message).toContain(words)
    }))

  test("settles on the highest common version, and fails if there is none", () =>
    Effect.gen(function*() {
      const [client] = yield* securedPair({ server: { maxVersion: "TLSv1.2" } })
      expect(client.tls.version).toBe("TLSv1.2")
      const results = yield* outcomes({ client: { maxVersion: "TLSv1.2" }, server: { minVersion: "TLSv1.3" } })
      expect(tagsOf(results)).toEqual(["TlsFailed", "TlsFailed"])
    }))

  test("shows the certificate for the name that was asked for, or else the first", () =>
    Effect.gen(function*() {
      const server = { identity: [localhost, identityFor("*.b.test"), identityFor("xn--bcher-kva.test")] }
      const shown = (serverName: string) =>
        Effect.map(
          securedPair({ client: { serverName, waive: ["BadIdentity"] }, server }),
          ([client]) => client.tls.peerCertificate?.commonName
        )
      expect(yield* Effect.forEach(["a.b.test", "bücher.test", "c.test", "::1"], shown))
        .toEqual(["*.b.test", "xn--bcher-kva.test", "localhost", "localhost"])
    }))

  test("sends no name for an IP address", () =>
    Effect.gen(function*() {
      for (const serverName of ["127.0.0.1", "[::1]", "0:0:0:0:0:0:0:1"]) {
        const [, server] = yield* securedPair({ client: { serverName } })
        expect(server.tls.serverName).toBeUndefined()
      }
    }))

  test("takes bytes, redacted secrets, an encrypted key, CRLF and RSA", () =>
    Effect.gen(function*() {
      const identity = {
        cert: Buffer.from(`a comment\n${localhost.cert}`.replaceAll("\n", "\r\n")),
        key: Redacted.make(encrypted),
        passphrase: Redacted.make(passphrase)
      }
      const rsa = issue("localhost", { issuer: authority, rsaBits: 2048 })
      for (const server of [{ identity }, { identity: rsa }]) {
        const results = yield* outcomes({ client: { ca: [wrongName.cert, Buffer.from(ca)] }, server })
        expect(tagsOf(results)).toEqual(["succeeded", "succeeded"])
      }
    }))

  test("follows plain talk, and then protects the connection that it was given", () =>
    Effect.gen(function*() {
      const [dialler, accepted] = yield* connectedPair()
      yield* dialler.write("STARTTLS\n")
      expect(text(yield* accepted.readExactly(9))).toBe("STARTTLS\n")
      const [, server] = yield* secure([dialler, accepted])
      yield* dialler.write("secret")
      yield* dialler.close
      expect(yield* readText(server)).toBe("secret")
    }))

  test("takes a hello that was read ahead", () =>
    Effect.gen(function*() {
      const [dialler, accepted] = yield* connectedPair()
      const client = yield* Effect.forkChild(Tls.client(dialler, clientOptions))
      const first = yield* accepted.readExactly(1)
      expect(first[0]).toBe(22)
      yield* accepted.unread(first)
      const server = yield* Tls.server(accepted, serverOptions)
      yield* (yield* Fiber.join(client)).write("hi")
      expect(text(yield* server.readExactly(2))).toBe("hi")
    }))

  for (const side of [0, 1] as const) {
    test(`fails on plain bytes that the ${side === 0 ? "client" : "server"} had read ahead`, () =>
      Effect.gen(function*() {
        const pair = yield* connectedPair()
        yield* pair[side === 0 ? 1 : 0].write("STARTTLS\nDELETE everything\n")
        yield* pair[side].readExactly(9)
        const handshake = side === 0 ? Tls.client(pair[0], clientOptions) : Tls.server(pair[1], serverOptions)
        expect(yield* outcomeOf(handshake)).toBe("TlsFailed")
        expect(yield* outcomeOf(pair[side].read)).toBe("Closed")
      }))
  }

  test("fails when the peer closes part-way, even with allowTruncation", () =>
    Effect.gen(function*() {
      const [dialler, accepted] = yield* connectedPair()
      yield* dialler.write(Uint8Array.of(22, 3))
      yield* dialler.endWrite
      const error = yield* Effect.flip(Tls.server(accepted, { ...serverOptions, allowTruncation: true }))
      expect([error._tag, error.message]).toEqual(["TlsFailed", expect.stringContaining("during the handshake")])
    }))

  test("times out on a silent peer, and closes", () =>
    Effect.gen(function*() {
      const [dialler, accepted] = yield* connectedPair()
      expect(yield* outcomeOf(Tls.server(accepted, { ...serverOptions, handshakeTimeout: 20 }))).toBe("TimedOut")
      expect(yield* dialler.read).toEqual(Option.none())
    }))

  test("closes when it is interrupted", () =>
    Effect.gen(function*() {
      const [dialler, accepted] = yield* connectedPair()
      const client = yield* Effect.forkChild(Tls.client(dialler, clientOptions))
      yield* accepted.readable
      yield* Fiber.interrupt(client)
      expect(yield* dialler.socket.state).toBe("closed")
      expect((yield* readToEnd(accepted))[0]).toBe(22)
    }))

  test("runs in the worker, so a silent client holds up nobody", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.listen("127.0.0.1:0")
      const failure = yield* Deferred.make<Cause.Cause<unknown>>()
      const service = yield* Service.make(
        listener.connections,
        Tls.handler((c) => Connection.pipe(c, c), { ...serverOptions, handshakeTimeout: "1 hour" }),
        { workers: 2, onError: (cause) => Deferred.succeed(failure, cause) }
      )
      const silent = yield* Client.connect(listener.localAddress)
      const client = yield* Tls.client(yield* Client.connect(listener.localAddress), clientOptions)
      yield* client.write("ping")
      expect(text(yield* client.readExactly(4))).toBe("ping")
      expect(yield* service.counts).toMatchObject({ busy: 2, failed: 0 })
      yield* silent.close
      expect(Cause.squash(yield* Deferred.await(failure))).toMatchObject({ _tag: "TlsFailed" })
    }))

  test("names a bad option, shows no secret, and leaves the connection plain", () =>
    Effect.gen(function*() {
      const [dialler, accepted] = yield* connectedPair()
      const client = (options: object) => Tls.client(dialler, { ...clientOptions, ...options })
      const server = (identity: object, options?: object) =>
        Tls.checkServerOptions({ identity: { ...localhost, ...identity }, ...options })
      const cases: ReadonlyArray<readonly [Effect.Effect<unknown, Error, Tls.Tls>, string]> = [
        [client({ serverName: "a\r\nb" }), "serverName"],
        [client({ serverName: "" }), "serverName"],
        [client({ serverName: undefined }), "serverName"],
        [client({ ca: "/etc/ca.pem" }), "not a path"],
        [client({ ca: localhost.key }), "ca has no"],
        [client({ ca: ca.replace(/\n.{8}/, "\n") }), "ca has a damaged"],
        [client({ accept: true as never }), "accept must be a function"],
        [client({ alpn: [""] }), "alpn"],
        [client({ alpn: ["a".repeat(256)] }), "alpn"],
        [client({ alpn: Array.from({ length: 33 }, () => "a".repeat(255)) }), "alpn"],
        [client({ waive: ["Revoked"] }), "waive"],
        [client({ minVersion: "TLSv1" }), "minVersion"],
        [client({ minVersion: "TLSv1.3", maxVersion: "TLSv1.2" }), "maxVersion"],
        [client({ handshakeTimeout: -1 }), "handshakeTimeout"],
        [client({ identity: { cert: localhost.cert, key: wrongName.key } }), "identity.key"],
        [server({ cert: localhost.key }), "identity.cert"],
        [server({ key: localhost.key.slice(0, 120) }), "identity.key"],
        [server({ key: { secret: passphrase } }), "identity.key"],
        [server({ key: encrypted }), "passphrase"],
        [server({ key: encrypted, passphrase: `${passphrase}!` }), "passphrase"],
        [server({}, { identity: [] }), "needs an identity"],
        [server({}, { clientCertificate: "required" }), "needs ca or accept"]
      ]
      for (const [attempt, words] of cases) {
        const error = yield* Effect.flip(attempt)
        expect(error).toMatchObject({ _tag: "InvalidArgument", message: expect.stringContaining(words) as string })
        const shown = inspect(error, { depth: 9 }) + JSON.stringify(error)
        for (const secret of [passphrase, localhost.key.slice(80, 90)]) expect(shown).not.toContain(secret)
      }
      yield* dialler.write("plain")
      expect(text(yield* accepted.readExactly(5))).toBe("plain")
    }))

  test("refuses a connection whose output has ended, or that is closed", () =>
    Effect.gen(function*() {
      const [dialler] = yield* connectedPair()
      yield* dialler.endWrite
      expect(yield* outcomeOf(Tls.client(dialler, clientOptions))).toBe("InvalidArgument")
      yield* dialler.close
      expect(yield* outcomeOf(Tls.client(dialler, clientOptions))).toBe("Closed")
    }))

  test("prepares equal options once, for the 64 that were used last", () =>
    Effect.gen(function*() {
      const real = yield* Tls.Tls
      let prepared = 0
      const counting: TlsProvider.Provider = { ...real, prepare: (settings) => (prepared++, real.prepare(settings)) }
      const use = (n: number) =>
        Tls.checkServerOptions({ identity: { ...localhost, cert: Buffer.from(localhost.cert) }, alpn: [`p${n}`] }).pipe(
          Effect.provideService(Tls.Tls, counting),
          Effect.map(() => prepared)
        )
      for (let n = 0; n < 64; n++) yield* use(n)
      expect(yield* Effect.forEach([0, 64, 0, 1], use)).toEqual([64, 65, 65, 66])
    }))
})
