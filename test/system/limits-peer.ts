/** The other side of `programs/limits.ts`: it starts that server under a cap, and pushes on it with Node's own sockets. */
import { Context, Effect, Layer, Option } from "#effect"
import { Client, Framing } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { type AddressInfo, connect, createServer, type Socket } from "node:net"
import { connect as connectTls } from "node:tls"
import { repeatN } from "../support/effects.js"
import { start } from "../support/processes.js"

export const MiB = 1024 * 1024
/** Where a flood gives up. A server that kept this much would be far past its cap. */
export const floodSize = 512 * MiB
const heapCap = "--max-old-space-size=96"

class Server extends Context.Service<Server, (question: string) => Effect.Effect<string>>()("limits/Server") {}

export const server = (driver: string) =>
  Layer.effect(
    Server,
    Effect.gen(function*() {
      const child = yield* start(process.execPath, [
        heapCap,
        "--import",
        "tsx",
        "test/system/programs/limits.ts",
        driver
      ])
      const [, address] = yield* child.waitFor(/at (\S+)\.\n/)
      const lines = Framing.lines(yield* Client.connect(address!))
      return (question: string) =>
        lines.write(question).pipe(
          Effect.andThen(lines.read),
          Effect.map(Option.getOrThrow),
          Effect.catchCause(() => Effect.die(`no answer to "${question}":\n${child.output()}`))
        )
    })
  ).pipe(Layer.provide(NodeNetwork.layer), Layer.orDie)

export const ask = (question: string) => Effect.flatMap(Server, (answer) => answer(question))

/** How the next handlers of a port ended: each with an error's tag, or with the count of bytes that it took. */
export const outcomes = (name: string, count = 1) =>
  Effect.map(ask(`${name}.outcomes ${count}`), (answer) => answer.split(","))

/** Asks until the answer passes. Each question takes the server a turn of its loop. */
export const askUntil = (question: string, passes: (answer: string) => boolean) =>
  Effect.repeat(ask(question), { until: passes, times: 20_000 })

const owned = (open: Effect.Effect<Socket>) =>
  Effect.acquireRelease(open, (socket) => Effect.sync(() => socket.destroy()))

/** A client that reads nothing until it is told to, and keeps sending after the server's FIN. */
const clientOf = (port: string) =>
  owned(Effect.callback((resume) => {
    const socket = connect({ host: "127.0.0.1", port: Number(port), allowHalfOpen: true })
    const done = () => resume(Effect.succeed(socket))
    socket.on("error", done).once("connect", done)
  }))

export const dial = (name: string) => Effect.flatMap(ask(`${name}.port`), clientOf)

export const dialMany = (name: string, count: number) =>
  Effect.flatMap(ask(`${name}.port`), (port) => Effect.replicateEffect(clientOf(port), count))

/** The server's certificate is its own process's, so nothing here can vouch for it. */
export const secured = (socket: Socket) =>
  owned(Effect.callback((resume) => {
    const secure = connectTls({ socket, rejectUnauthorized: false }, () => resume(Effect.succeed(secure)))
    secure.on("error", () => {})
  }))

/** Writes one chunk, and tells whether the connection took it. */
const write = (socket: Socket, chunk: Uint8Array | string) =>
  Effect.callback<boolean>((resume) => void socket.write(chunk, (error) => resume(Effect.succeed(!error))))

/** `unit` over and over, in about 256 KiB. */
const repeated = (unit: Uint8Array | string) =>
  Buffer.alloc(Math.ceil(MiB / 4 / unit.length) * unit.length, typeof unit === "string" ? unit : Buffer.from(unit))

/** Sends `head`, and then `unit` until it is cut off. It gives how much went. */
export const flood = (socket: Socket, head: Uint8Array | string, unit: Uint8Array | string) =>
  Effect.gen(function*() {
    const chunk = repeated(unit)
    let sent = 0
    socket.write(head)
    while (sent < floodSize && (yield* write(socket, chunk))) sent += chunk.length
    return sent
  })

/** Sends until a write has waited while the server answered 100 questions. It gives how much was written, that one too. */
export const floodUntilStalled = (socket: Socket) =>
  Effect.gen(function*() {
    const chunk = repeated("a")
    let sent = 0
    let stalled = false
    const next = (error?: Error | null) => {
      if (error || sent >= floodSize || stalled) return
      sent += chunk.length
      socket.write(chunk, next)
    }
    next()
    for (let before = 0; before !== sent;) {
      before = sent
      yield* repeatN(ask("ping"), 99)
    }
    stalled = true
    return sent
  })

/** A loopback port whose first client is handed to the test, once it has spoken. */
export const origin = Effect.gen(function*() {
  const listener = yield* Effect.acquireRelease(
    Effect.sync(() => createServer({ allowHalfOpen: true })),
    (listener) => Effect.sync(() => listener.close())
  )
  const first = new Promise<Socket>((resolve) =>
    listener.once("connection", (socket) => socket.on("error", () => {}).once("data", () => resolve(socket)))
  )
  yield* Effect.callback<void>((resume) => void listener.listen(0, "127.0.0.1", () => resume(Effect.void)))
  return { port: (listener.address() as AddressInfo).port, client: owned(Effect.promise(() => first)) }
})
