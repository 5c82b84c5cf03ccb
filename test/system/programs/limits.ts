// A server with a port for each limit, and a port for questions about them: one line in, one line out.
import { Effect, Latch, Queue, type Scope, Stream } from "#effect"
import { tagOf } from "#effect/test/outcomes"
import { HttpClient, run, withMaxBodySize } from "#effect/test/platform"
import {
  Client,
  Connection,
  Datagram,
  Framing,
  Handler,
  Listener,
  ProxyProtocol,
  ProxyResolver,
  Service,
  Tls
} from "effect-sockets"
import { NodeDuplex, NodeNetwork } from "effect-sockets/node"
import { PlatformHttpClient, PlatformSocket } from "effect-sockets/platform"
import { localhost } from "../../support/certificates.js"

type Outcome = Effect.Effect<unknown, { readonly _tag: string }, Client.Requirements | Scope.Scope>
type Handle = (connection: Connection.Connection) => Outcome

const identity = { cert: localhost.cert, key: localhost.key }
const trusted = ["127.0.0.1"]
/** Whoever sleeps waits for this. */
const awake = Latch.makeUnsafe()

const total = <E>(chunks: Stream.Stream<{ readonly length: number }, E>) =>
  Stream.runSum(Stream.map(chunks, ({ length }) => length))

const count: Handle = (c) => total(c.stream)
const sleeper: Handle = (c) => awake.whenOpen(count(c))

const handlers: Record<string, Handle> = {
  lines: (c) => total(Framing.lines(c).stream),
  delimited: (c) => total(Framing.delimited(c, "\r\n\r\n").stream),
  prefixed: (c) => total(Framing.lengthPrefixed(c).stream),
  exactly: (c) => c.readExactly(2 ** 30),
  relayed: ProxyProtocol.handler(count, { trusted, timeout: "1 minute" }),
  secure: Tls.handler(count, { identity, handshakeTimeout: "1 minute" }),
  farewell: (c) => Effect.as(c.write("bye"), "said"),

  sleeper,
  secureSleeper: Tls.handler(sleeper, { identity, handshakeTimeout: "1 minute" }),
  echo: (c) => Effect.as(Connection.pipe(c, c), "echoed"),
  platform: (c) =>
    Effect.gen(function*() {
      let size = 0
      const socket = yield* PlatformSocket.fromConnection(c)
      yield* run(socket, (chunk) => {
        size += chunk.length
        return awake.await
      })
      return size
    }),
  duplex: (c) =>
    Effect.flatMap(NodeDuplex.fromConnection(c), (duplex) =>
      awake.whenOpen(Effect.callback<number>((resume) => {
        let size = 0
        duplex.on("data", (chunk: Buffer) => size += chunk.length).on("end", () => resume(Effect.succeed(size)))
      }))),

  hastyRelayed: ProxyProtocol.handler(count, { trusted, timeout: 50 }),
  hastySecure: Tls.handler(count, { identity, handshakeTimeout: 50 }),
  hastyIdle: Handler.idleTimeout(count, 50),
  hastyLines: (c) => Effect.andThen(c.socket.setTimeout(50), Framing.lines(c).read),

  few: sleeper,
  shedding: sleeper,
  perPeer: Handler.limitPerPeer(sleeper, { max: 4 })
}

const settings: Record<string, Service.Settings> = { few: { workers: 4 }, shedding: { workers: 4, whenFull: "shed" } }

const described = (outcome: Outcome) => Effect.match(outcome, { onFailure: tagOf, onSuccess: String })

const peak = { rss: 0, arrayBuffers: 0 }
const sample = () => {
  const { arrayBuffers, rss } = process.memoryUsage()
  peak.rss = Math.max(peak.rss, rss)
  // Memory that was set aside for a length which a peer only announced is not resident.
  peak.arrayBuffers = Math.max(peak.arrayBuffers, arrayBuffers)
}

await Effect.gen(function*() {
  const questions = new Map<string, (argument: string) => Outcome>()
  for (const [name, handle] of Object.entries(handlers)) {
    const listener = yield* Listener.listen("127.0.0.1:0")
    const outcomes = yield* Queue.unbounded<string>()
    const service = yield* Service.make(
      listener.connections,
      (c) => Effect.flatMap(described(handle(c)), (outcome) => Queue.offer(outcomes, outcome)),
      settings[name]
    )
    questions.set(`${name}.port`, () => Effect.succeed(listener.localAddress.port))
    questions.set(`${name}.outcomes`, (n) => Effect.replicateEffect(Queue.take(outcomes), Number(n)))
    questions.set(`${name}.busy`, () => Effect.map(service.counts, ({ busy }) => busy))
  }

  const datagram = yield* Datagram.bind("127.0.0.1:0")
  questions.set("datagram.port", () => Effect.succeed(datagram.localAddress.port))
  questions.set("datagram.dropped", () => datagram.socket.dropped)
  questions.set(
    "datagram.sizes",
    () =>
      Effect.map(datagram.receiveMessages({ max: 1024, timeout: 0 }), (messages) => messages.map(({ size }) => size))
  )

  questions.set("tunnel", (port) =>
    Effect.gen(function*() {
      const proxyResolver = yield* ProxyResolver.make({ defaultProxy: `http://127.0.0.1:${port}` })
      return yield* count(yield* Client.connect(`127.0.0.1:${port}`, { proxyResolver }))
    }))
  questions.set("get", (port) =>
    HttpClient.get(`http://127.0.0.1:${port}/`).pipe(
      Effect.flatMap((response) => response.arrayBuffer),
      Effect.map(({ byteLength }) => byteLength),
      withMaxBodySize(4 * 1024 * 1024),
      Effect.provide(PlatformHttpClient.layer)
    ))

  questions.set("sleep", () => awake.close)
  questions.set("wake", () => awake.open)
  questions.set("ping", () => Effect.succeed("pong"))

  const start = process.memoryUsage()
  setInterval(sample, 10)
  questions.set("growth", () =>
    Effect.sync(() => {
      sample()
      return Math.max(peak.rss - start.rss, peak.arrayBuffers - start.arrayBuffers)
    }))

  const listener = yield* Listener.listen("127.0.0.1:0")
  console.log(`at ${listener.localAddress.toString()}.`)
  yield* Service.serve(listener.connections, (c) => {
    const lines = Framing.lines(c)
    return Stream.runForEach(lines.stream, (line) => {
      const [question = "", argument = ""] = line.split(" ")
      const outcome = questions.get(question)?.(argument) ?? Effect.die(`no such question: ${question}`)
      return Effect.flatMap(Effect.scoped(described(outcome)), (answer) => lines.write(answer))
    })
  })
}).pipe(
  Effect.scoped,
  Effect.provide(process.argv[2] === "native" ? NodeNetwork.layerNative : NodeNetwork.layerPortable),
  Effect.runPromise
)
