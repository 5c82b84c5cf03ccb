/** The same requests through Effect's fetch and undici Layers and ours. Where those two differ, either will do. */
import { Effect, Layer, Stream } from "#effect"
import * as Cookies from "#effect/Cookies"
import {
  failureOf,
  FetchHttpClient,
  HttpBody,
  HttpClient,
  HttpClientRequest,
  type HttpClientResponse
} from "#effect/test/platform"
import * as NodeHttpClient from "@effect/platform-node/NodeHttpClient"
import { expect, it } from "@effect/vitest"
import { NodeNetwork } from "effect-sockets/node"
import { PlatformHttpClient } from "effect-sockets/platform"
import { Readable } from "node:stream"
import { runtime } from "../support/runtime.js"
import { serve } from "../support/servers.js"
import { httpServer } from "./node-streams.js"

/** The Layer on `node:http`, by its name in either major. */
const onNodeHttp: Partial<Record<"layer" | "layerNodeHttp", Layer.Layer<HttpClient.HttpClient>>> = NodeHttpClient

const references: ReadonlyArray<Layer.Layer<HttpClient.HttpClient>> = [
  FetchHttpClient.layer,
  // Bun puts a stand-in in undici's place, on which that Layer does not run.
  runtime === "Bun" ? onNodeHttp.layerNodeHttp ?? onNodeHttp.layer! : NodeHttpClient.layerUndici
]

const agree = (name: string, ask: () => Effect.Effect<unknown, unknown, HttpClient.HttpClient>) =>
  Effect.gen(function*() {
    const through = (layer: Layer.Layer<HttpClient.HttpClient>) =>
      Effect.provide(Effect.catch(ask(), (error) => Effect.succeed(`failed: ${failureOf(error).reason}`)), layer)
    const ours = yield* through(Layer.provide(PlatformHttpClient.layer, NodeNetwork.layer))
    // The one on node:http dies of most raw bodies, and then has no say.
    const theirs = yield* Effect.forEach(references, (layer) => Effect.catchCause(through(layer), Effect.succeed))
    expect.soft(theirs, name).toContainEqual(ours)
  })

const form = () => {
  const form = new FormData()
  form.append("a \"name\"\n", "two\nlines, naïve")
  form.append("file", new Blob(["\r\n--contents"], { type: "text/x-test" }), "é \"x\".txt")
  form.append("file", new Blob([]))
  return form
}

const bytes = (...parts: ReadonlyArray<string>) => Stream.encodeText(Stream.fromIterable(parts))

const bodies: Record<string, () => HttpBody.HttpBody> = {
  "none": () => HttpBody.empty,
  "empty text": () => HttpBody.text(""),
  "text": () => HttpBody.text("naïve"),
  "part of a buffer": () => HttpBody.uint8Array(Buffer.from("abcdef").subarray(2, 4)),
  "a form": () => HttpBody.formData(form()),
  "a raw form": () => HttpBody.raw(form()),
  "a raw string": () => HttpBody.raw("naïve", { contentType: "text/x-test" }),
  "a blob": () => HttpBody.raw(new Blob(["blob"], { type: "text/x-test" })),
  "an ArrayBuffer": () => HttpBody.raw(new ArrayBuffer(3)),
  "a DataView": () => HttpBody.raw(new DataView(new ArrayBuffer(4), 1, 2)),
  "search parameters": () => HttpBody.raw(new URLSearchParams({ a: "b c" })),
  "a stream of Node's": () => HttpBody.raw(Readable.from([Buffer.from("a"), Buffer.from("b")])),
  "a Stream": () => HttpBody.stream(bytes("a", "", "b")),
  "a Stream of known size": () => HttpBody.stream(bytes("a", "b"), "text/plain", 2)
}

it.scopedLive("each kind of body reaches the server as it does from Effect's own clients", () =>
  Effect.gen(function*() {
    const { address } = yield* httpServer((request, response) => {
      const chunks: Array<Buffer> = []
      request.on("data", (chunk: Buffer) => chunks.push(chunk)).on("end", () => {
        const { "content-length": length, "content-type": type = "" } = request.headers
        const [body, boundary = "no boundary"] = [Buffer.concat(chunks), /boundary=(.*)/.exec(type)?.[1]]
        const seen = { url: request.url, type, sized: Number(length) === body.length, body: body.toString().trimEnd() }
        response.end(JSON.stringify(seen).replaceAll(boundary, "boundary"))
      })
    })
    for (const method of ["POST", "PUT"] as const) {
      for (const [name, body] of Object.entries(bodies)) {
        const request = () => HttpClientRequest.make(method)(`http://${address.toString()}/é?a=b c`, { body: body() })
        yield* agree(`${method} ${name}`, () => Effect.flatMap(HttpClient.execute(request()), ({ json }) => json))
      }
    }
  }).pipe(Effect.provide(NodeNetwork.layer)))

const head = "HTTP/1.1 200 OK\r\nConnection: close\r\n"
const replies = [
  `${head}Content-Length: 0\r\n\r\n`,
  `${head}\r\n{"until":"the end"}`,
  `${head}\r\n\ufeff{"after":"a mark"}`,
  `${head}\r\n?a=1&a=2&b=%C3%A9+`,
  `${head}Transfer-Encoding: chunked\r\n\r\n1;x=y\r\n4\r\n1\r\n2\r\n0\r\nTrailer: z\r\n\r\n`,
  `${head}Set-Cookie: a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT\r\nSet-Cookie: b=2\r\nX: 1\r\nX: 2\r\n\r\n`,
  `${head}ETag: 1\r\nETag: 2\r\nX:  padded\r\n\r\n`,
  `HTTP/1.1 103 Early Hints\r\nX: early\r\n\r\n${head}\r\n1`,
  "HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n",
  "HTTP/1.1 304 Not Modified\r\nConnection: close\r\n\r\n",
  "HTTP/1.0 599 \r\n\r\nold",
  `HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\ncut`,
  `${head}Content-Length: 1\r\nContent-Length: 2\r\n\r\n12`,
  "SSH-2.0\r\n",
  ""
]

const readers: Record<string, (response: HttpClientResponse.HttpClientResponse) => Effect.Effect<unknown, unknown>> = {
  head: ({ cookies, headers, status }) => Effect.succeed([status, Cookies.toRecord(cookies), headers.x, headers.etag]),
  json: ({ json }) => json,
  parameters: ({ urlParamsBody }) => Effect.map(urlParamsBody, (all) => [...all]),
  twice: (response) => Effect.all([response.text, response.text])
}

it.scopedLive("each kind of reply is read as Effect's own clients read it", () =>
  Effect.gen(function*() {
    for (const reply of replies) {
      const address = yield* serve((connection) => Effect.andThen(connection.read, connection.write(reply)))
      for (const [name, read] of Object.entries(readers)) {
        yield* agree(
          `${name} of ${JSON.stringify(reply)}`,
          () => Effect.flatMap(HttpClient.get(`http://${address.toString()}`), read)
        )
      }
    }
  }).pipe(Effect.provide(NodeNetwork.layer)))
