/** Servers and clients on this library, as the manual teaches them. They run on both majors of Effect. */
import { Client, Connection, Datagram, Framing, Handler, Listener, Service, Tls } from "effect-sockets"
import { NodeHttp, NodeNetwork } from "effect-sockets/node"
import * as Effect from "effect/Effect"
import * as ManagedRuntime from "effect/ManagedRuntime"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Form } from "../cases.js"
import { backend, form, identity, library, message } from "./arguments.js"
import { helloServer } from "./hello.js"
import { dialWith } from "./probe.js"

type Program = Effect.Effect<unknown, unknown, NodeNetwork.Services | Scope.Scope>

const runtime = ManagedRuntime.make<NodeNetwork.Services, unknown>(
  library === "native" ? NodeNetwork.layerNative : NodeNetwork.layerPortable
)

/** Room for the idle connections, in every case alike. */
const options = { workers: 16_384 }

const readAndWrite = Effect.fnUntraced(function*(connection: Connection.Connection) {
  while (true) {
    const chunk = yield* connection.read
    if (Option.isNone(chunk)) return
    yield* connection.write(chunk.value)
  }
})

const lineByLine = Effect.fnUntraced(function*(connection: Connection.Connection) {
  const lines = Framing.lines(connection)
  while (true) {
    const line = yield* lines.read
    if (Option.isNone(line)) return
    yield* lines.write(line.value)
  }
})

/** Makes a generator function for each connection. */
const withGen = (connection: Connection.Connection) =>
  Effect.gen(function*() {
    return yield* readAndWrite(connection)
  })

const listening = Effect.tap(
  Listener.listen("127.0.0.1:0"),
  ({ localAddress }) => Effect.sync(() => console.log(String(localAddress.port)))
)

const serve = (handler: (connection: Connection.Connection) => Program): Program =>
  Effect.flatMap(listening, ({ connections }) => Service.serve(connections, handler, options))

const batches = Effect.gen(function*() {
  const endpoint = yield* Datagram.bind("127.0.0.1:0")
  console.log(String(endpoint.localAddress.port))
  const receive = endpoint.receiveMessages({ max: 64 })
  while (true) yield* endpoint.sendMessages(yield* receive)
})

const dialling = (tls: Tls.ClientOptions | undefined): Program =>
  Effect.andThen(
    Effect.sync(() => {
      const exchange = Effect.scoped(Effect.gen(function*() {
        const connection = yield* Client.connect(`127.0.0.1:${backend}`, { timeout: "5 seconds", tls })
        yield* connection.write(message)
        if (!message.equals(yield* connection.readExactly(message.length))) throw new Error("the reply differs")
      }))
      dialWith((goOn) =>
        runtime.runPromise(Effect.gen(function*() {
          do yield* exchange
          while (goOn())
        }))
      )
    }),
    Effect.never
  )

const programs: Record<Exclude<Form, "key-value">, () => Program> = {
  tcp: () => serve(readAndWrite),
  gen: () => serve(withGen),
  stream: () => serve((c) => Stream.run(c.stream, c.sink)),
  timeout: () => serve((c) => Effect.flatMap(c.socket.setTimeout("30 seconds"), () => readAndWrite(c))),
  idle: () => serve(Handler.idleTimeout(readAndWrite, "30 seconds")),
  lines: () => serve(lineByLine),
  respond: () => serve((c) => Framing.respond(Framing.lines(c), (line) => Effect.succeed(line))),
  pipe: () => serve((c) => Connection.pipe(c, c)),
  relay: () => serve((c) => Effect.flatMap(Client.connect(`127.0.0.1:${backend}`), (far) => Connection.relay(c, far))),
  udp: () => batches,
  http: () => Effect.flatMap(listening, ({ connections }) => NodeHttp.serve(connections, helloServer(), options)),
  tls: () => serve(Tls.handler(readAndWrite, { identity })),
  dial: () => dialling(undefined),
  "dial-tls": () => dialling({ ca: identity.cert, serverName: "localhost", resume: false })
}

if (form !== "key-value") await runtime.runPromise(Effect.scoped(programs[form]()))
