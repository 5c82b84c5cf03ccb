/** Libraries that know nothing of Effect, unchanged, on simulated sockets. */
import { Clock, Effect, type Scope, Stream } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { type Connection, Listener, Service } from "effect-sockets"
import { NodeDuplex, NodeHttp } from "effect-sockets/node"
import { PlatformHttpClient } from "effect-sockets/platform"
import { Seeds, SimNetwork, Trace, VirtualClock } from "effect-sockets/testing"
import { AbstractConnector, Redis } from "ioredis"
import { MqttClient } from "mqtt"
import { once } from "node:events"
import * as http from "node:http"
import * as http2 from "node:http2"
import type { Socket } from "node:net"
import { WebSocket, WebSocketServer } from "ws"
import { type Sim, text } from "./scenario.js"

type Scenario = (sim: Sim) => Effect.Effect<unknown, unknown, Scope.Scope>

const serving = <E, R>(handler: (connection: Connection.Connection) => Effect.Effect<unknown, E, R>) =>
  Effect.flatMap(Listener.listen(":80"), ({ connections }) => Service.serve(connections, handler))

const web = (make: () => http.Server) =>
  Effect.flatMap(Listener.listen(":80"), ({ connections }) => NodeHttp.serve(connections, make()))

/** Runs plain Node code on the host `client`, with a way to dial `server`. */
const asClient = <A>(sim: Sim, body: (dial: () => Socket) => Promise<A>) =>
  Effect.flatMap(
    NodeDuplex.socketFactory(),
    (make) => Effect.promise(() => body(() => make().connect(80, "server")))
  ).pipe(Effect.scoped, Effect.provide(sim.host("client")))

const bodyOf = async (stream: AsyncIterable<unknown>) => {
  let body = ""
  for await (const chunk of stream) body += String(chunk)
  return body
}

const overHttp: Scenario = (sim) =>
  Effect.gen(function*() {
    yield* sim.start(
      "server",
      web(() =>
        http.createServer((_, response) => {
          response.sendDate = false
          setTimeout(() => setImmediate(() => response.end(`at ${Date.now()}`)), 60_000)
        })
      )
    )
    const body = yield* asClient(sim, async (createConnection) => {
      const [response] = await once(http.get({ createConnection }), "response") as [http.IncomingMessage]
      return bodyOf(response)
    })
    expect(body).toMatch(/^at 60\d{3}$/)
  })

const overHttp2: Scenario = (sim) =>
  Effect.gen(function*() {
    const server = http2.createServer((request, response) => {
      response.sendDate = false
      request.pipe(response)
    })
    yield* sim.start(
      "server",
      serving((connection) =>
        Effect.flatMap(
          NodeDuplex.fromConnection(connection),
          (socket) =>
            Effect.promise(() => new Promise((resolve) => server.emit("connection", socket.once("close", resolve))))
        )
      )
    )
    const bodies = yield* asClient(sim, async (createConnection) => {
      const session = http2.connect("http://server", { createConnection })
      const post = (size: number) => bodyOf(session.request({ ":method": "POST" }).end("x".repeat(size)))
      const bodies = await Promise.all([10, 200_000].map(post))
      await new Promise<void>((resolve) => session.close(resolve))
      return bodies
    })
    expect(bodies.map(({ length }) => length)).toEqual([10, 200_000])
  })

const overWebSocket: Scenario = (sim) =>
  Effect.gen(function*() {
    const perMessageDeflate = { threshold: 0 }
    yield* sim.start(
      "server",
      web(() => {
        const server = http.createServer()
        new WebSocketServer({ server, perMessageDeflate })
          .on("connection", (socket) => socket.on("error", () => {}).on("message", (data) => socket.send(data)))
        return server
      })
    )
    const echoes = yield* asClient(sim, (createConnection) =>
      Promise.all(["a", "b"].map(async (letter) => {
        const socket = new WebSocket("ws://server", { createConnection, perMessageDeflate })
        await once(socket, "open")
        socket.send(letter.repeat(100_000))
        const [echo] = await once(socket, "message") as [Buffer]
        socket.close()
        await once(socket, "close")
        return [socket.extensions, echo.length]
      })))
    expect(echoes).toEqual(Array(2).fill(["permessage-deflate", 100_000]))
  })

const outage = (sim: Sim) => Effect.andThen(sim.powerOff("server"), Effect.delay(sim.restart("server"), "5 seconds"))

/** The server loses power between two pings, and the client finds its way back by itself. */
const overRedis: Scenario = (sim) =>
  Effect.gen(function*() {
    yield* sim.start(
      "server",
      serving((connection) =>
        Stream.runForEach(
          connection.stream,
          (bytes) => connection.write("+PONG\r\n".repeat(text(bytes).split("*").length - 1))
        )
      )
    )
    yield* Effect.forkScoped(Effect.delay(outage(sim), "1 second"))
    const events = yield* asClient(sim, async (dial) => {
      class Connector extends AbstractConnector {
        constructor() {
          super(2000)
        }
        connect() {
          return Promise.resolve(this.stream = dial())
        }
      }
      const events: Array<string> = []
      const redis = new Redis({ Connector, enableReadyCheck: false }).on("error", () => {})
      redis.on("reconnecting", () => events.push("reconnecting"))
      events.push(await redis.ping())
      await new Promise((resolve) => setTimeout(resolve, 2000))
      events.push(await redis.ping())
      redis.disconnect()
      return events
    })
    expect(events).toEqual(["PONG", "reconnecting", "PONG"])
    expect(yield* Clock.currentTimeMillis).toBeGreaterThan(6000)
  })

/** Accepts a client, and acknowledges each publication and ping. */
const broker = (heard: Array<number>) =>
  serving((connection) =>
    Effect.forever(Effect.gen(function*() {
      const [first = 0, length = 0] = yield* connection.readExactly(2)
      const body = yield* connection.readExactly(length)
      const id = body.subarray(2 + body[1]!, 4 + body[1]!)
      heard.push(first >> 4)
      const reply = { 1: [0x20, 2, 0, 0], 3: [0x40, 2, ...id], 12: [0xd0, 0] }[first >> 4]
      if (reply !== undefined) yield* connection.write(Uint8Array.from(reply))
    })).pipe(Effect.ignore)
  )

const overMqtt = (idleMillis: number): Scenario => (sim) =>
  Effect.gen(function*() {
    const heard: Array<number> = []
    yield* sim.start("server", broker(heard))
    yield* asClient(sim, async (dial) => {
      const client = new MqttClient(dial, { keepalive: 60 })
      await client.publishAsync("topic", "hello", { qos: 1 })
      if (idleMillis > 0) await new Promise((resolve) => setTimeout(resolve, idleMillis))
      await client.endAsync()
    })
    expect(heard).toEqual([1, 3, ...Array<number>(Math.floor(idleMillis / 60_000)).fill(12), 14])
  })

const timelineOf = (scenario: Scenario, globals: boolean) =>
  VirtualClock.run(
    Effect.scoped(Effect.gen(function*() {
      const sim = yield* SimNetwork.make({ latency: 10, jitter: 5, trace: true })
      yield* scenario(sim)
      const { events } = yield* sim.trace
      // WebSocket's keys and masks are crypto's, and so stay random.
      return Trace.toTimeline({ events, omitted: 0 }).replace(/ B ".*/g, " B")
    })),
    { globals, seed: 3 }
  )

describe("with globals, a seed gives the same events at the same times in", () => {
  const scenarios = {
    "node:http": overHttp,
    "node:http2": overHttp2,
    "ws, with compression": overWebSocket,
    "ioredis, which reconnects": overRedis,
    "mqtt, which pings": overMqtt(150_000)
  }
  for (const [name, scenario] of Object.entries(scenarios)) {
    it.live(name, () =>
      Effect.gen(function*() {
        const alone = yield* timelineOf(scenario, true)
        expect(yield* Effect.replicateEffect(timelineOf(scenario, true), 2, { concurrency: 2 })).toEqual([alone, alone])
      }))
  }
})

describe.each([false, true])("with globals %s, virtual time ends", (globals) => {
  const plain = (keepAliveTimeout: number) =>
    web(() => Object.assign(http.createServer((_, response) => response.end("ok")), { keepAliveTimeout }))
  const connections = (sim: Sim) =>
    Effect.map(sim.openSockets, (all) => all.filter(({ state }) => state === "connected").length)

  it.live("the HTTP client's idleTimeout", () =>
    timelineOf((sim) =>
      Effect.gen(function*() {
        yield* sim.start("server", plain(0))
        yield* Effect.gen(function*() {
          const client = yield* PlatformHttpClient.make({ idleTimeout: "1 minute" })
          yield* Effect.flatMap(client.get("http://server/"), (response) => response.text)
          expect(yield* Effect.delay(connections(sim), "50 seconds")).toBe(2)
          expect(yield* Effect.delay(connections(sim), "20 seconds")).toBe(0)
        }).pipe(Effect.scoped, Effect.provide(sim.host("client")))
      }), globals))

  it.live("a served server's keepAliveTimeout", () =>
    timelineOf((sim) =>
      Effect.gen(function*() {
        yield* sim.start("server", plain(60_000))
        yield* asClient(sim, (dial) => {
          const socket = dial()
          socket.write("GET / HTTP/1.1\r\nHost: server\r\n\r\n")
          return bodyOf(socket)
        })
        expect(yield* Clock.currentTimeMillis).toBeGreaterThan(60_000)
      }), globals))

  it.live("a socket's setTimeout", () =>
    timelineOf((sim) =>
      Effect.gen(function*() {
        yield* sim.start("server", serving(() => Effect.never))
        yield* asClient(sim, (dial) => once(dial().setTimeout(60_000), "timeout"))
        expect(Math.round((yield* Clock.currentTimeMillis) / 1000)).toBe(60)
      }), globals))
})

it.live("node:http2 and mqtt need no globals", () =>
  Effect.forEach([overHttp2, overMqtt(0)], (scenario) => timelineOf(scenario, false)))

it.effect("no order of fibers confuses the adapters", () =>
  Effect.forEach(
    [overHttp, overWebSocket],
    (scenario) => Seeds.explore(scenario, { count: 8, faults: ["order", "preemption", "latency"] })
  ))
