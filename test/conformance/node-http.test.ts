import { Effect, Fiber } from "#effect"
import { expect } from "@effect/vitest"
import { Client, type Connection, Framing, Listener } from "effect-sockets"
import { NodeHttp } from "effect-sockets/node"
import { EventEmitter } from "node:events"
import { createServer, type ServerResponse } from "node:http"
import { readText, some, text } from "./connected.js"
import { onEachDriver } from "./harness.js"
import { httpServer, mirror, next } from "./node-streams.js"

const headOf = (connection: Connection.Connection) =>
  Effect.map(some(Framing.delimited(connection, "\r\n\r\n").read), (head) => ({ connection, head: text(head) }))

onEachDriver("A node:http server on a service", (test) => {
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

  test("drains by closing idle connections, and the others after their response", () =>
    Effect.gen(function*() {
      const held = new EventEmitter()
      const server = createServer({ keepAliveTimeout: 0 }, ({ url }, response) => {
        if (url === "/slow") held.emit("response", response)
        else response.end()
      })
      const listener = yield* Listener.listen("127.0.0.1:0")
      const serving = yield* Effect.forkChild(NodeHttp.serve(listener.connections, server, { drainTimeout: "1 hour" }))
      const [idle, busy] = [yield* Client.connect(listener.localAddress), yield* Client.connect(listener.localAddress)]
      yield* idle.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n")
      yield* headOf(idle)
      const pending = next<ServerResponse>(held, "response")
      yield* busy.write("GET /slow HTTP/1.1\r\nHost: a\r\n\r\n")
      const response = yield* pending

      const draining = yield* Effect.forkChild(Fiber.interrupt(serving))
      expect(yield* readText(idle)).toBe("")
      response.end("finished")
      expect(yield* readText(busy)).toMatch(/finished$/)
      yield* Fiber.join(draining)
      expect(server.listenerCount("request")).toBe(1)
    }))
})
