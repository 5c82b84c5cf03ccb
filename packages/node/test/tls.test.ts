import { Effect, Fiber } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Client, Connection, Listener, Service, Tls } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { once } from "node:events"
import type { AddressInfo } from "node:net"
import { connect, type ConnectionOptions, createServer, type TlsOptions } from "node:tls"
import * as certificates from "../../../test/support/certificates.js"
import { runtime } from "../../../test/support/runtime.js"

const { ca, localhost } = certificates

const echoServer = (options: Partial<Tls.ServerOptions> = {}) =>
  Effect.gen(function*() {
    const { connections, localAddress } = yield* Listener.listen("127.0.0.1:0")
    const handler = Tls.handler((c) => Connection.pipe(c, c), { identity: localhost, ...options })
    yield* Service.make(connections, handler, { onError: () => Effect.void })
    return Number(localAddress.port)
  })

/** A client of `node:tls` that has had one byte echoed. */
const nodeClient = (port: number, options: ConnectionOptions = {}) =>
  Effect.acquireRelease(
    Effect.promise(async () => {
      const socket = connect({ host: "127.0.0.1", port, ca, ...options })
      let session: Buffer | undefined
      socket.on("session", (ticket: Buffer) => session = ticket).write("x")
      await once(socket, "data")
      return { socket, session }
    }),
    ({ socket }) => Effect.sync(() => socket.destroy())
  )

/** The address of a server of `node:tls`. */
const nodeServer = (options: TlsOptions) =>
  Effect.acquireRelease(
    Effect.sync(() => createServer(options).listen(0, "127.0.0.1")),
    (server) => Effect.sync(() => server.close())
  ).pipe(
    Effect.tap((server) => Effect.promise(() => once(server, "listening"))),
    Effect.map((server) => `127.0.0.1:${(server.address() as AddressInfo).port}`)
  )

for (const [driver, layer] of [["native", NodeNetwork.layerNative], ["portable", NodeNetwork.layerPortable]] as const) {
  describe(`TLS beside node:tls [${driver}]`, () => {
    it.scopedLive("lets a client resume, unless it must show a certificate", () =>
      Effect.gen(function*() {
        const { cert, key } = certificates.client
        for (const [options, resumes] of [[{}, true], [{ ca }, false]] as const) {
          const port = yield* echoServer(options)
          const { session } = yield* nodeClient(port, { cert, key })
          const { socket } = yield* nodeClient(port, { cert, key, session })
          expect(socket.isSessionReused()).toBe(resumes && runtime !== "Deno")
        }
      }).pipe(Effect.provide(layer)))

    it.scopedLive("refuses to renegotiate", () =>
      Effect.gen(function*() {
        const { socket } = yield* nodeClient(yield* echoServer(), { maxVersion: "TLSv1.2" })
        const error = yield* Effect.promise(() =>
          new Promise((resolve) => socket.once("error", resolve).renegotiate({}, resolve))
        )
        // The libraries of Bun and Deno cannot begin one.
        expect(String(error)).toMatch(runtime === "Node" ? /no renegotiation/ : /Error/)
      }).pipe(Effect.provide(layer)))

    it.scopedLive("sends its data and close_notify though the Layer ends with the last write", () =>
      Effect.gen(function*() {
        const { accept, localAddress } = yield* Listener.listen("127.0.0.1:0")
        const client = yield* Client.connect(localAddress, { tls: { ca } }).pipe(
          Effect.flatMap((connection) => connection.write("bye")),
          Effect.scoped,
          Effect.provide(layer),
          Effect.forkChild
        )
        const server = yield* Tls.server(yield* accept, { identity: localhost })
        yield* Fiber.join(client)
        expect(String.fromCharCode(...yield* server.readExactly(3))).toBe("bye")
        expect((yield* server.read)._tag).toBe("None")
      }).pipe(Effect.provide(NodeNetwork.layerNative)))

    it.scopedLive("refuses a good certificate from an authority whose key is weak", () =>
      Effect.gen(function*() {
        const { authority, issue, loopback } = certificates
        const issuer = issue("Weak", { issuer: authority, authority: true, rsaBits: 1024 })
        const { cert, key } = issue("localhost", { issuer, names: loopback })
        const address = yield* nodeServer({ cert, key, ...runtime === "Node" && { ciphers: "DEFAULT:@SECLEVEL=0" } })
        expect(yield* Effect.flip(Client.connect(address, { tls: { ca } })))
          .toMatchObject({ _tag: "BadCertificate", reasons: expect.arrayContaining(["Insecure"]) as unknown })
      }).pipe(Effect.provide(layer)))

    it.scopedLive("verifies even when NODE_TLS_REJECT_UNAUTHORIZED says not to", () =>
      Effect.gen(function*() {
        const { cert, key } = certificates.selfSigned
        const address = yield* nodeServer({ cert, key })
        yield* Effect.acquireRelease(
          Effect.sync(() => process.env.NODE_TLS_REJECT_UNAUTHORIZED = "0"),
          () => Effect.sync(() => delete process.env.NODE_TLS_REJECT_UNAUTHORIZED)
        )
        const dial = Client.connect(address, { tls: true })
        expect(yield* Effect.flip(dial)).toMatchObject({ _tag: "BadCertificate", reasons: ["UnknownCa"] })
      }).pipe(Effect.provide(layer)))
  })
}

it.scopedLive("takes PEM as YAML, the environment and editors leave it", () =>
  Effect.forEach(["\n    ", "\\n", "\\r\\n", "\r"], (lineEnd) =>
    Effect.gen(function*() {
      const retyped = (pem: string) => pem.replaceAll("\n", lineEnd)
      const port = yield* echoServer({ identity: { cert: retyped(localhost.cert), key: retyped(localhost.key) } })
      const { tls } = yield* Client.connect(`127.0.0.1:${port}`, { tls: { ca: retyped(ca), serverName: "localhost" } })
      expect(tls?.peerCertificate?.dnsNames).toContain("localhost")
    })).pipe(Effect.provide(NodeNetwork.layer)))
