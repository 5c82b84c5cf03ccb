import { Effect, Fiber } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Listener, Service, Tls } from "effect-sockets"
import { NodeHttp, NodeNetwork } from "effect-sockets/node"
import { EventEmitter } from "node:events"
import { writeFileSync } from "node:fs"
import { createServer } from "node:http"
import * as Http2 from "node:http2"
import { createServer as createSecureServer } from "node:https"
import type { Socket } from "node:net"
import type { Writable } from "node:stream"
import { started } from "../conformance/connected.js"
import { next } from "../conformance/node-streams.js"
import { ca, localhost } from "../support/certificates.js"
import { start, temporaryDirectory } from "../support/processes.js"
import { peer } from "./support/peers.js"

type Respond = (request: { readonly socket: Socket }, response: Writable) => void

const secureHttp2 = (respond: Respond) => Http2.createSecureServer({ ...localhost, allowHTTP1: true }, respond)

/** The server, whether `Tls.handler` stands before it, how curl is to call, and the version that it must report. */
const ways = [
  ["node:http", (respond: Respond) => createServer(respond), false, "http --http1.1", "1.1"],
  ["node:https", (respond: Respond) => createSecureServer(localhost, respond), false, "https --http2", "1.1"],
  ["plain HTTP/2", (respond: Respond) => Http2.createServer(respond), false, "http --http2-prior-knowledge", "2"],
  ["secure HTTP/2", secureHttp2, false, "https --http2", "2"],
  ["secure HTTP/2 that allows HTTP/1", secureHttp2, false, "https --http1.1", "1.1"],
  ["HTTP/2 behind Tls.handler", (respond: Respond) => Http2.createServer(respond), true, "https --http2", "2"]
] as const

describe.each([["native", NodeNetwork.layerNative], ["portable", NodeNetwork.layerPortable]])("%s", (_, network) => {
  for (const [name, create, wrapped, call, version] of ways) {
    it.live(`curl gets the whole of a download from ${name}, through a drain`, () =>
      Effect.gen(function*() {
        const [listener, directory] = [yield* Listener.listen("127.0.0.1:0"), yield* temporaryDirectory]
        const [seen, body] = [new EventEmitter(), Buffer.alloc(8 * 1024 * 1024)]
        const handle = yield* NodeHttp.handler(create(({ socket }, response) => {
          response.end(body)
          seen.emit("client", socket.remoteAddress)
        }))
        const secured = Tls.handler(handle, { identity: localhost, alpn: ["h2"] })
        const serving = yield* started(
          Service.serve(listener.connections, wrapped ? secured : handle, { drainTimeout: "1 hour" })
        )
        writeFileSync(`${directory}/ca.pem`, ca)
        const [client, [scheme, flag = ""]] = [next(seen, "client"), call.split(" ")]
        const curl = yield* start(peer("curl", "curl"), [
          ...["-q", "-sS", flag, "--cacert", `${directory}/ca.pem`, "-o", `${directory}/body`],
          ...["-w", "%{http_version} %{http_code} %{size_download}", `${scheme}://${listener.localAddress.toString()}/`]
        ], { env: {} })
        expect(yield* client).toBe("127.0.0.1")
        yield* Fiber.interrupt(serving)
        expect([yield* curl.exit, curl.output()]).toEqual([0, `${version} 200 ${body.length}`])
      }).pipe(Effect.scoped, Effect.provide(network)))
  }
})
