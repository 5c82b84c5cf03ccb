import { Effect, Fiber } from "#effect"
import { expect } from "@effect/vitest"
import { Client, type Connection, Listener, ProxyProtocol, Service, Tls } from "effect-sockets"
import { NodeDuplex, NodeHttp } from "effect-sockets/node"
import { EventEmitter } from "node:events"
import { createServer, type RequestListener, type ServerResponse } from "node:http"
import * as Http2 from "node:http2"
import { createServer as createSecureServer } from "node:https"
import type { Duplex } from "node:stream"
import { connect as connectTls } from "node:tls"
import { ca, localhost } from "../support/certificates.js"
import { outcomeOf, readText, readToEnd, started, text } from "./connected.js"
import { onEachDriver } from "./harness.js"
import { get, headOf, next, secureByNode, served } from "./node-streams.js"

const large = Buffer.alloc(12 * 1024 * 1024)
const patient = { drainTimeout: "1 hour", onError: () => Effect.void } as const
const secure = (connection: Connection.Connection) => Tls.client(connection, { ca, serverName: "localhost" })
const untimed = { keepAliveTimeout: 0, headersTimeout: 0, requestTimeout: 0 }

/** Each way of serving, with the way to be its client. */
const fronts = {
  "serve": (respond: RequestListener, options: Service.Options) => served(createServer(untimed, respond), options),
  "an https server": (respond: RequestListener, options: Service.Options) =>
    Effect.map(served(createSecureServer({ ...untimed, ...localhost }, respond), options), (front) => ({
      ...front,
      connect: Effect.flatMap(front.connect, secureByNode)
    })),
  "a handler behind a PROXY header and TLS": (respond: RequestListener, options: Service.Options) =>
    Effect.gen(function*() {
      const listener = yield* Listener.listen("127.0.0.1:0")
      const handle = yield* NodeHttp.handler(createServer(untimed, respond))
      const handler = ProxyProtocol.handler(Tls.handler(handle, { identity: localhost }), { trusted: ["127.0.0.1"] })
      const serving = yield* started(Service.serve(listener.connections, handler, options))
      const connect = Client.connect(listener.localAddress).pipe(
        Effect.tap((client) => client.write("PROXY UNKNOWN\r\n")),
        Effect.flatMap(secure)
      )
      return { listener, serving, connect }
    })
}

for (const [name, front] of Object.entries(fronts)) {
  onEachDriver(`The drain of ${name}`, (test) => {
    const stage = (options: Service.Options = patient) =>
      Effect.gen(function*() {
        const held = new EventEmitter()
        const { connect, listener, serving } = yield* front(({ url = "" }, response) => {
          if (url === "/") response.end()
          else held.emit(url, response)
        }, options)
        const idle = yield* connect
        yield* Effect.andThen(idle.write(get("/")), headOf(idle))
        /** Sends requests, and gives the responses that the server has yet to write. */
        const ask = (client: Connection.Connection, ...urls: Array<string>) =>
          Effect.suspend(() => {
            const responses = urls.map((url) => next<ServerResponse>(held, url))
            return Effect.andThen(client.write(urls.map((url) => get(url)).join("")), Effect.all(responses))
          })
        // The idle client's end shows that the drain has begun.
        const begun = Effect.map(readText(idle), (rest) => expect(rest).toBe(""))
        const drain = Effect.andThen(Effect.forkChild(Fiber.interrupt(serving)), begun)
        return { ask, begun, connect, drain, listener, over: Fiber.await(serving) }
      })

    test("closes idle and silent clients, and tells a busy one in its answer", () =>
      Effect.gen(function*() {
        const { ask, connect, drain, over } = yield* stage()
        const [silent, busy] = [yield* connect, yield* connect]
        const [response] = yield* ask(busy, "/slow")
        yield* drain
        expect(yield* readText(silent)).toBe("")
        response!.end("finished")
        expect(yield* readText(busy)).toMatch(/Connection: close\r\n[^]*finished$/)
        yield* over
      }))

    test("delivers the whole of a response that had been ended, and then closes", () =>
      Effect.gen(function*() {
        const { ask, connect, drain, over } = yield* stage()
        const client = yield* connect
        const [response] = yield* ask(client, "/large")
        response!.end(large)
        yield* Effect.andThen(headOf(client), drain)
        expect((yield* readToEnd(client)).length).toBe(large.length)
        yield* over
      }))

    test("resets a client whose response is unfinished at the deadline", () =>
      Effect.gen(function*() {
        const { ask, connect, drain, over } = yield* stage({ drainTimeout: "20 millis" })
        const [slow, waiting] = [yield* connect, yield* connect]
        const [response] = yield* ask(slow, "/large")
        response!.end(large)
        yield* Effect.all([ask(waiting, "/never"), drain, over])
        expect(yield* outcomeOf(readToEnd(slow))).toMatch(/ConnectionReset|TlsFailed/)
        expect(yield* outcomeOf(readToEnd(waiting))).toBe("ConnectionReset")
      }))

    test("answers every pipelined request, and one that had only begun to arrive", () =>
      Effect.gen(function*() {
        const { ask, connect, drain } = yield* stage()
        const [partial, piped] = [yield* connect, yield* connect]
        yield* Effect.all([partial.write(get("/")), headOf(partial), partial.write("GET / HTTP/1.1\r\n")])
        const responses = yield* ask(piped, "/a", "/b")
        yield* drain
        responses.push(...yield* ask(piped, "/c"))
        for (const response of responses) response.end()
        expect((yield* readText(piped)).match(/(?<=Connection: )\S+/g)).toEqual(["keep-alive", "keep-alive", "close"])
        yield* partial.write("Host: a\r\n\r\n")
        expect(yield* readText(partial)).toMatch(/^HTTP\/1\.1 200 [^]*Connection: close/)
      }))

    test("waits for the body of a request that has been answered", () =>
      Effect.gen(function*() {
        const { connect, drain, over } = yield* stage()
        const client = yield* connect
        yield* client.write("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\na")
        yield* Effect.andThen(headOf(client), drain)
        expect(yield* client.socket.conditionCheck("readable")).toMatchObject({ readable: false })
        expect(yield* Effect.andThen(client.write("b"), readText(client))).toBe("")
        yield* over
      }))

    test("begins when the listener closes", () =>
      Effect.gen(function*() {
        const { begun, listener, over } = yield* stage({})
        yield* Effect.all([listener.close, begun, over])
      }))
  })
}

onEachDriver("The drain of an HTTP server", (test) => {
  test("leaves an upgraded connection to its owner", () =>
    Effect.gen(function*() {
      const server = createServer().on(
        "upgrade",
        (_, socket: Duplex) => void socket.pipe(socket).write("HTTP/1.1 101\r\n\r\n")
      )
      const { connect, serving } = yield* served(server, patient)
      const [silent, client] = [yield* connect, yield* connect]
      yield* Effect.andThen(client.write(get("/", "Connection: Upgrade", "Upgrade: echo")), headOf(client))
      yield* Effect.andThen(Effect.forkChild(Fiber.interrupt(serving)), readText(silent))
      expect(text(yield* Effect.andThen(client.write("ping"), client.readExactly(4)))).toBe("ping")
      yield* Effect.andThen(client.close, Fiber.await(serving))
    }))

  test("leaves alone the clients that another service has on the same server", () =>
    Effect.gen(function*() {
      const server = createServer((_, response) => response.end())
      const [ending, staying] = [yield* served(server, patient), yield* served(server)]
      const client = yield* staying.connect
      yield* Effect.all([client.write(get("/")), headOf(client), Fiber.interrupt(ending.serving)])
      expect(yield* Effect.andThen(client.write(get("/")), headOf(client))).toMatch(/keep-alive/)
    }))

  for (const kind of ["plain", "secure"]) {
    test(`sends GOAWAY to the clients of a ${kind} HTTP/2 server, and lets their streams finish`, () =>
      Effect.gen(function*() {
        const server = kind === "plain" ? Http2.createServer() : Http2.createSecureServer(localhost)
        const { connect, serving } = yield* served(server, patient)
        const [silent, connection] = [yield* connect, yield* connect]
        const socket = yield* NodeDuplex.fromConnection(connection, { allowHalfOpen: false })
        const session = Http2.connect("https://localhost", {
          createConnection: () => kind === "plain" ? socket : connectTls({ socket, ca, ALPNProtocols: ["h2"] })
        })
        const [arrived, goaway] = [next<Http2.ServerHttp2Stream>(server, "stream"), next(session, "goaway")]
        const request = session.request({ ":path": "/" })
        const [answer, closed] = [next(request, "data"), next(session, "close")]
        const stream = yield* arrived
        expect(stream.session?.socket.remotePort).toBe(connection.localAddress.port)

        yield* Effect.forkChild(Fiber.interrupt(serving))
        expect(yield* goaway).toBe(Http2.constants.NGHTTP2_NO_ERROR)
        stream.respond()
        stream.end("finished")
        expect(String(yield* answer)).toBe("finished")
        yield* Effect.all([closed, readToEnd(silent), Fiber.await(serving)])
      }))
  }
})
