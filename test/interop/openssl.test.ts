import { Effect, Fiber, Option, type Scope } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Client, Framing, Listener, Tls } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { readText, readToEnd } from "../conformance/connected.js"
import * as certificates from "../support/certificates.js"
import { freePort, start, temporaryDirectory } from "../support/processes.js"
import { peer } from "./support/peers.js"

const { ca, localhost } = certificates

/** Starts `openssl` in a directory that holds `ca.pem`, `server.pem` and `client.pem`. */
const openssl = (command: string, server = localhost) =>
  Effect.gen(function*() {
    const cwd = yield* temporaryDirectory
    writeFileSync(join(cwd, "ca.pem"), ca)
    writeFileSync(join(cwd, "server.pem"), server.cert + server.key)
    writeFileSync(join(cwd, "client.pem"), certificates.client.cert + certificates.client.key)
    return { ...yield* start(peer("openssl", "openssl"), command.split(" "), { cwd }), cwd }
  })

const sServer = (flags: string, identity = localhost) =>
  Effect.gen(function*() {
    const port = yield* freePort
    const child = yield* openssl(`s_server -accept 127.0.0.1:${port} -cert server.pem ${flags}`, identity)
    yield* child.waitFor(/ACCEPT/)
    return { ...child, dial: (tls: Tls.ClientOptions) => Client.connect(`127.0.0.1:${port}`, { tls }) }
  })

const sClient = (flags: string) =>
  Effect.gen(function*() {
    const { accept, localAddress } = yield* Listener.listen("127.0.0.1:0")
    const verify = "-CAfile ca.pem -verify_return_error -verify_hostname localhost -servername localhost"
    const child = yield* openssl(`s_client -connect ${String(localAddress)} ${verify} ${flags}`)
    return { ...child, connection: yield* accept }
  })

for (const [driver, layer] of [["native", NodeNetwork.layerNative], ["portable", NodeNetwork.layerPortable]] as const) {
  const test = <E>(
    name: string,
    body: () => Effect.Effect<void, E, Client.Requirements | Scope.Scope>
  ) => it.live(name, () => Effect.provide(Effect.scoped(body()), layer))

  describe(`openssl s_server [${driver}]`, () => {
    for (const [flag, version] of [["-tls1_3", "TLSv1.3"], ["-tls1_2", "TLSv1.2"]] as const) {
      test(`talks ${version} with ALPN and a client certificate, and ends cleanly`, () =>
        Effect.gen(function*() {
          const server = yield* sServer(`${flag} -rev -alpn b,a -Verify 2 -verify_return_error -CAfile ca.pem`)
          const connection = yield* server.dial({ ca, alpn: ["a", "b"], identity: certificates.client })
          expect(connection.tls).toMatchObject({ version, alpn: "b" })
          yield* connection.write("stressed\nCLOSE\n")
          expect(yield* readText(connection)).toBe("desserts\n")
          yield* server.waitFor(/Peer certificate: CN ?= ?test client/)
        }))
    }

    test("serves a large file", () =>
      Effect.gen(function*() {
        const server = yield* sServer("-WWW")
        const file = Buffer.alloc(3_000_000, "0123456789abc")
        writeFileSync(join(server.cwd, "file"), file)
        const connection = yield* server.dial({ ca })
        yield* connection.write("GET /file HTTP/1.0\r\n\r\n")
        expect((yield* readToEnd(connection)).subarray(-file.length).equals(file)).toBe(true)
      }))

    test("is refused for every fault of its certificate, though expiry is waived", () =>
      Effect.gen(function*() {
        const server = yield* sServer("-www", certificates.issue("other.test", { days: [-9, -1] }))
        const error = yield* Effect.flip(server.dial({ ca, waive: ["Expired"] }))
        expect(error).toMatchObject({ _tag: "BadCertificate", reasons: ["UnknownCa", "BadIdentity"] })
      }))

    test("is refused for a weak key or signature", () =>
      Effect.gen(function*() {
        for (const weakness of [{ rsaBits: 1024 }, { digest: "sha1" }] as const) {
          const identity = certificates.issue("localhost", { issuer: certificates.authority, ...weakness })
          const server = yield* sServer("-www -cipher DEFAULT@SECLEVEL=0", identity)
          const error = yield* Effect.flip(server.dial({ ca, serverName: "localhost" }))
          expect(error).toMatchObject({
            _tag: "BadCertificate",
            reasons: expect.arrayContaining(["Insecure"]) as unknown
          })
        }
      }))

    test("is refused for TLS 1.1", () =>
      Effect.gen(function*() {
        const server = yield* sServer("-www -tls1_1 -cipher DEFAULT@SECLEVEL=0")
        expect((yield* Effect.flip(server.dial({ ca }))).message).toMatch(/TLS failed: .*protocol/)
      }))

    test("is not taken to have finished when it is killed", () =>
      Effect.gen(function*() {
        const server = yield* sServer("-rev")
        const lines = Framing.lines(yield* server.dial({ ca }))
        yield* lines.write("ab")
        expect(yield* lines.read).toEqual(Option.some("ba"))
        server.process.kill("SIGKILL")
        expect((yield* Effect.flip(lines.read)).message).toContain("no close_notify")
      }))

    test("passes with a certificate from a plain openssl req", () =>
      Effect.gen(function*() {
        const req = yield* openssl("req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key -out cert")
        expect(yield* req.exit).toBe(0)
        const [cert = "", key = ""] = ["cert", "key"].map((name) => readFileSync(join(req.cwd, name), "utf8"))
        const server = yield* sServer("-www", { ...localhost, cert, key })
        for (const trust of [{ ca: cert }, { waive: ["UnknownCa"] }] as const) {
          const dial = Effect.scoped(server.dial({ ...trust, serverName: "localhost" }))
          expect((yield* dial).tls?.peerCertificate?.subject).toBe("CN=localhost")
        }
      }))
  })

  describe(`openssl s_client [${driver}]`, () => {
    for (const [flag, version] of [["-tls1_3", "TLSv1.3"], ["-tls1_2", "TLSv1.2"]] as const) {
      test(`talks ${version} with SNI, ALPN and a client certificate, and sees close_notify`, () =>
        Effect.gen(function*() {
          const client = yield* sClient(`${flag} -alpn a,b -cert client.pem -ign_eof`)
          const identity = [certificates.wrongName, localhost]
          const connection = yield* Tls.server(client.connection, { identity, ca, alpn: ["b"] })
          expect(connection.tls).toMatchObject({ version, alpn: "b", serverName: "localhost" })
          expect(connection.tls.peerCertificate?.commonName).toBe("test client")
          client.process.stdin?.write("ping\n")
          expect(yield* Framing.lines(connection).read).toEqual(Option.some("ping"))
          yield* connection.write("pong\n")
          yield* connection.close
          expect(yield* client.exit).toBe(0)
          expect(client.output()).toMatch(/pong\n(.*\n)*closed\n/)
        }))
    }

    test("goes on after a key update, and ends cleanly", () =>
      Effect.gen(function*() {
        const client = yield* sClient("-tls1_3")
        const lines = Framing.lines(yield* Tls.server(client.connection, { identity: localhost }))
        const next = yield* Effect.forkChild(lines.read)
        client.process.stdin?.write("K\n")
        yield* client.waitFor(/KEYUPDATE/)
        client.process.stdin?.write("after\n")
        expect(yield* Fiber.join(next)).toEqual(Option.some("after"))
        yield* lines.write("new keys work")
        yield* client.waitFor(/new keys work/)
        client.process.stdin?.end()
        expect(yield* lines.read).toEqual(Option.none())
      }))

    test("upgrades with STARTTLS", () =>
      Effect.gen(function*() {
        const client = yield* sClient("-starttls pop3 -ign_eof")
        yield* client.connection.write("+OK ready\r\n")
        expect(yield* Framing.lines(client.connection).read).toEqual(Option.some("STLS"))
        yield* client.connection.write("+OK begin\r\n")
        const connection = yield* Tls.server(client.connection, { identity: localhost })
        yield* connection.write("+OK protected\r\n")
        yield* client.waitFor(/\+OK protected/)
      }))

    test("is refused with no certificate where one is required", () =>
      Effect.gen(function*() {
        const client = yield* sClient("-tls1_2 -ign_eof")
        const error = yield* Effect.flip(Tls.server(client.connection, { identity: localhost, ca }))
        expect(error.message).toContain("the peer sent none")
        expect(yield* client.exit).not.toBe(0)
      }))
  })
}
