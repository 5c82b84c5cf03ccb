import { Clock, Effect, Fiber, Metric } from "#effect"
import { expect } from "@effect/vitest"
import { Client, Handler, Listener, Service, SocketMetrics, Tls } from "effect-sockets"
import { NodeHttp } from "effect-sockets/node"
import { createServer, type RequestListener } from "node:http"
import { createServer as createSecureServer } from "node:https"
import { Socket } from "node:net"
import type { TLSSocket } from "node:tls"
import { ca, client as clientIdentity, localhost, selfSigned } from "../support/certificates.js"
import { runtime } from "../support/runtime.js"
import { flood, outcomeOf, readText, readToEnd } from "./connected.js"
import { onEachDriver } from "./harness.js"
import { get, headOf, httpServer, mirror, secureByNode, served } from "./node-streams.js"

const bodyOf = (answer: string): unknown => JSON.parse(answer.slice(answer.indexOf("\r\n\r\n")))
const last = get("/", "Connection: close")

onEachDriver("A node:http server on a service", (test, driver) => {
  test("answers pipelined requests, sees the client's address, and then frees its worker", () =>
    Effect.gen(function*() {
      const { address } = yield* httpServer(({ socket, url }, response) => response.end(`${url} ${socket.remotePort};`))
      const client = yield* Client.connect(address)
      yield* client.write("GET /a HTTP/1.1\r\nHost: a\r\n\r\nGET /b HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n")
      const { port } = client.localAddress
      expect((yield* readText(client)).match(/\/[ab] \d+;/g)).toEqual([`/a ${port};`, `/b ${port};`])
    }))

  test("delivers its 400 to a client that does not speak HTTP", () =>
    Effect.gen(function*() {
      const client = yield* Client.connect((yield* httpServer(mirror)).address)
      yield* client.write("nonsense\r\n\r\n")
      expect(yield* readText(client)).toMatch(/^HTTP\/1\.1 400 /)
    }))

  test("gets a real net.Socket only for a connection that nothing has touched", () =>
    Effect.gen(function*() {
      const server = createServer(({ socket }, response) => response.end(String(socket instanceof Socket)))
      const handle = yield* NodeHttp.handler(server)
      const isReal = <E>(handler: Service.Handler<Parameters<typeof handle>[0], E>) =>
        Effect.gen(function*() {
          const listener = yield* Listener.listen("127.0.0.1:0")
          yield* Service.make(listener.connections, handler)
          const client = yield* Client.connect(listener.localAddress)
          return bodyOf(yield* Effect.andThen(client.write(last), readText(client)))
        })
      expect(yield* isReal(handle)).toBe(driver === "native" && runtime === "Node")
      expect(yield* isReal(Handler.idleTimeout(handle, "1 hour"))).toBe(false)
      expect(yield* isReal((c) => Effect.andThen(c.socket.setTimeout("1 hour"), handle(c)))).toBe(false)
      expect(yield* isReal((c) => Effect.andThen(Effect.flatMap(c.readExactly(3), (b) => c.unread(b)), handle(c))))
        .toBe(false)
    }))

  test("holds one worker for each client, and counts its bytes", () =>
    Effect.gen(function*() {
      const { connect } = yield* served(createServer((_, response) => response.end("a")), { workers: 1 })
      const counts = Effect.forEach(
        [SocketMetrics.bytesRead, SocketMetrics.bytesWritten],
        (metric) => Effect.map(Metric.value(metric), ({ count }) => count)
      )
      const before = yield* counts
      const [first, second] = [yield* connect, yield* connect]
      yield* Effect.andThen(second.write(last), first.write(get("/")))
      const { length } = yield* headOf(first)
      // Both ends are in this process. The second request has been written, and not read.
      const each = get("/").length + length + "\r\n\r\na".length
      expect((yield* counts).map((count, index) => count - before[index]!)).toEqual([each, each + last.length])
      yield* first.close
      expect(yield* readText(second)).toMatch(/a$/)
    }))

  test("counts every byte of a busy client by the time it has closed", () =>
    Effect.gen(function*() {
      const { connect } = yield* served(createServer((_, response) => response.end("a")), { workers: 1 })
      const written = Effect.map(Metric.value(SocketMetrics.bytesWritten), ({ count }) => count)
      const before = yield* written
      const client = yield* connect
      const requests = get("/").repeat(200) + last
      yield* client.write(requests)
      const answers = yield* readText(client)
      expect(answers.match(/200 OK/g)).toHaveLength(201)
      yield* client.close
      // The one worker is free for another client only once it is done with the first.
      const next = yield* connect
      yield* next.write(get("/"))
      const exchange = get("/").length + (yield* headOf(next)).length + "\r\n\r\na".length
      expect((yield* written) - before).toBe(requests.length + answers.length + exchange)
    }))

  test("lingers, so that an answer reaches a client that is still sending", () =>
    Effect.gen(function*() {
      const answer = Buffer.alloc(2 * 1024 * 1024)
      const { connect } = yield* served(createServer((_, response) => response.end(answer)))
      const client = yield* connect
      const upload = Buffer.alloc(4 * 1024 * 1024)
      yield* client.write(`POST / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nContent-Length: 9999999\r\n\r\n`)
      const sending = yield* Effect.forkChild(client.write(upload))
      expect((yield* readToEnd(client)).length).toBeGreaterThan(answer.length)
      yield* Fiber.join(sending)
    }))

  test("passes on a reset that the server asks for, and a close of the connection", () =>
    Effect.gen(function*() {
      const { accepted, address } = yield* httpServer(({ socket, url }, response) =>
        url === "/reset" ? socket.resetAndDestroy() : response.end()
      )
      const [reset, closed] = [yield* Client.connect(address), yield* Client.connect(address)]
      yield* reset.write(get("/reset"))
      expect(yield* outcomeOf(reset.read)).toBe("ConnectionReset")
      yield* Effect.andThen(closed.write(get("/")), headOf(closed))
      yield* accepted[1]!.close
      expect(yield* readText(closed)).toBe("")
    }))

  test("shows an https server its client's address", () =>
    Effect.gen(function*() {
      const respond: RequestListener = ({ socket }, response) =>
        response.end(JSON.stringify([socket.remoteAddress, socket.remotePort, socket.localPort]))
      const { connect } = yield* served(createSecureServer(localhost, respond))
      const plain = yield* connect
      const client = yield* secureByNode(plain)
      expect(bodyOf(yield* Effect.andThen(client.write(last), readText(client))))
        .toEqual(["127.0.0.1", plain.localAddress.port, plain.remoteAddress.port])
    }))

  test("behind Tls.handler, tells of the handshake as node:https does", () =>
    Effect.gen(function*() {
      const respond: RequestListener = (request, response) => {
        const socket = request.socket as TLSSocket
        const { alpnProtocol, authorized, encrypted } = socket
        response.end(JSON.stringify({
          ...{ alpnProtocol, authorized, encrypted, failed: Boolean(socket.authorizationError) },
          protocol: socket.getProtocol(),
          name: Reflect.get(socket, "servername") as unknown,
          subject: socket.getPeerCertificate().subject,
          fingerprint: socket.getPeerCertificate(true).fingerprint256,
          serial: socket.getPeerX509Certificate()?.serialNumber
        }))
      }
      const reference = createSecureServer({ ...localhost, ca, requestCert: true, rejectUnauthorized: false }, respond)
      const [node, ours] = [yield* served(reference), yield* Listener.listen("127.0.0.1:0")]
      const tls = { identity: localhost, ca, alpn: ["http/1.1"], clientCertificate: "optional" as const }
      const handle = yield* NodeHttp.handler(createServer(respond))
      yield* Service.make(ours.connections, Tls.handler(handle, { ...tls, accept: () => true }))
      for (const identity of [clientIdentity, selfSigned, undefined]) {
        const ask = (connect: typeof node.connect) =>
          Effect.gen(function*() {
            const client = yield* Tls.client(yield* connect, { ...tls, identity, serverName: "localhost" })
            return bodyOf(yield* Effect.andThen(client.write(last), readText(client))) as object
          })
        const actual = yield* ask(Client.connect(ours.localAddress))
        expect(actual).toMatchObject({ authorized: identity === clientIdentity })
        // The simulator's TLS does not talk to Node's.
        if (driver !== "simulated") expect(actual).toEqual(yield* ask(node.connect))
      }
    }))

  if (driver !== "simulated") return

  test("times out in virtual time: between requests, in a handler, in a head and in a body", () =>
    Effect.gen(function*() {
      const limits = { keepAliveTimeout: 600_000, headersTimeout: 1_200_000, requestTimeout: 1_800_000 }
      const server = createServer(limits, ({ url }, response) => url === "/" && response.end())
      const { connect } = yield* served(server)
      const outcome = (...pieces: Array<string>) =>
        Effect.gen(function*() {
          const [client, start] = [yield* connect, yield* Clock.currentTimeMillis]
          yield* Effect.forkChild(
            Effect.forEach(pieces, (piece) => Effect.andThen(client.write(piece), Effect.sleep(60_000)))
          )
          const statuses = (yield* readText(client)).match(/(?<=HTTP\/1\.1 )\d+/g) ?? []
          return [...statuses, Math.floor(((yield* Clock.currentTimeMillis) - start) / 60_000)]
        })
      expect(yield* outcome(get("/"))).toEqual(["200", 10])
      expect(yield* outcome()).toEqual(["408", 20])
      expect(yield* outcome(get("/"), ..."GET /a-long-name-that-drips")).toEqual(["200", "408", 21])
      expect(yield* outcome("POST /up HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n", "a")).toEqual(["408", 30])
      server.timeout = 3_600_000
      expect(yield* outcome(get("/never"))).toEqual([60])
    }))

  test("counts a long download's progress against its time-out", () =>
    Effect.gen(function*() {
      const body = flood().subarray(0, 8 * 1024 * 1024)
      const { connect } = yield* served(createServer((_, response) => response.end(body)).setTimeout(1000))
      const client = yield* connect
      yield* Effect.andThen(client.write(last), headOf(client))
      for (let left = body.length; left > 0; left -= 64 * 1024) {
        yield* Effect.andThen(client.readExactly(64 * 1024), Effect.sleep(40))
      }
      expect(yield* readText(client)).toBe("")
    }))
})
