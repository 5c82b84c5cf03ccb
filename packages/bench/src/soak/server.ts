/** The process that holds the soak's service. Once its parent hangs up, it must exit by itself. */
import { Client, Connection, Listener, Service } from "effect-sockets"
import { NodeHttp, NodeNetwork } from "effect-sockets/node"
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Logger from "effect/Logger"
import { createServer } from "node:http"
import { setTimeout as sleep } from "node:timers/promises"
import { answer } from "../process/child.js"
import { type Memory, settledMemory } from "../process/memory.js"
import { hoardDescriptors, openDescriptors } from "./descriptors.js"
import { Faults } from "./faults.js"
import { handler, type Ledger, Planned, type Relay } from "./handler.js"
import { type Plan, randomFrom, scripts } from "./script.js"

export interface ServerReport {
  /** Handlers that ran. */
  readonly served: number
  readonly mostAtOnce: number
  readonly stops: number
  /** Open descriptors before the Layer was built, and after it was released. */
  readonly descriptors: readonly [before: number, after: number]
  /** How often the service logged that it had no descriptor left. */
  readonly limitWarnings: number
  readonly faults: ReadonlyArray<string>
}

export interface Ports {
  readonly raw: number
  readonly http: number
}

export interface Server {
  ports(): Ports
  /** Waits until only `held` connections are left, with one descriptor each, and then measures. */
  settle(held: number): Promise<Memory>
  /** Leaves the process only a few descriptors, until `relieve`. */
  squeeze(): void
  relieve(): void
  close(): Promise<ServerReport>
}

const layer = process.argv[2] === "native" ? NodeNetwork.layerNative : NodeNetwork.layerPortable
const plan = JSON.parse(process.argv[3] ?? "") as Plan

/** Fewer than the clients want, so that the pool is often full. */
const workers = plan.held + 128
const spareDescriptors = 48

const faults = new Faults()
const ledger: Ledger = { faults, seen: new Uint8Array(plan.connections), plannedFailures: 0 }
const counts = { served: 0, active: 0, mostAtOnce: 0, stops: 0, limitWarnings: 0, failuresReported: 0 }
let relieve: (() => void) | undefined

const logger = Logger.make(({ cause, message }) => {
  const line = `${String(message)} ${Cause.isEmpty(cause) ? "" : Cause.pretty(cause)}`
  if (relieve !== undefined && line.includes("too many open files")) counts.limitWarnings++
  else faults.add(`logged: ${line}`)
})

const onError = (cause: Cause.Cause<unknown>): Effect.Effect<unknown> =>
  Cause.squash(cause) instanceof Planned ? Effect.sync(() => counts.failuresReported++) : Effect.logError(cause)

const scriptOf = scripts(plan)

const counted = (relay: Relay) => (connection: Connection.Connection) =>
  Effect.acquireUseRelease(
    Effect.sync(() => {
      counts.served++
      counts.mostAtOnce = Math.max(counts.mostAtOnce, ++counts.active)
    }),
    () => handler(scriptOf, ledger, relay)(connection),
    () => Effect.sync(() => counts.active--)
  )

/** Starts an echo server, and gives the way to relay to it. */
const startBackend = Effect.gen(function*() {
  const { connections, localAddress } = yield* Listener.listen("127.0.0.1:0")
  // It is reset whenever a client is.
  yield* Service.make(connections, (c) => Effect.ignore(Connection.pipe(c, c)))
  const services = yield* Effect.context<Client.Requirements>()
  const relay: Relay = (near) =>
    relieve !== undefined ? Connection.pipe(near, near) : Client.connect(localAddress, { timeout: "1 minute" }).pipe(
      Effect.flatMap((far) => Connection.relay(near, far)),
      Effect.scoped,
      Effect.provide(services)
    )
  return relay
})

/** Starts an HTTP server that echoes each body, and gives its port. */
const startHttp = Effect.gen(function*() {
  const { connections, localAddress } = yield* Listener.listen("127.0.0.1:0")
  yield* Effect.forkScoped(NodeHttp.serve(connections, createServer((request, response) => request.pipe(response))))
  return localAddress.port ?? 0
})

const serve = (ports: Deferred.Deferred<Ports>) =>
  Effect.gen(function*() {
    const listener = yield* Listener.listen("127.0.0.1:0")
    const service = yield* Service.make(listener.connections, counted(yield* startBackend), { workers, onError })
    const [address] = yield* listener.addresses
    yield* Deferred.succeed(ports, { raw: address?.port ?? 0, http: yield* startHttp })
    const random = randomFrom(plan.seed, -2)
    while (true) {
      yield* Effect.sleep(random(600))
      yield* service.stop
      counts.stops++
      // A client that had been accepted already may still reach its handler.
      yield* Effect.repeatN(Effect.sleep(1), 3)
      const { served } = counts
      yield* Effect.sleep(random(20))
      if (counts.served !== served || (yield* service.isActive)) faults.add("a stopped service took clients")
      yield* service.start
    }
  }).pipe(Effect.scoped, Effect.provide([layer, Logger.replace(Logger.defaultLogger, logger)]))

/** Starts the service, and gives its ports and the function that ends it. */
const run = async (): Promise<readonly [ports: Ports, end: () => Promise<unknown>]> => {
  const ports = Effect.runSync(Deferred.make<Ports>())
  const fiber = Effect.runFork(serve(ports))
  fiber.addObserver((exit) => {
    if (exit._tag === "Failure" && Cause.isInterruptedOnly(exit.cause)) return
    console.error("The service ended by itself.", exit._tag === "Failure" ? Cause.pretty(exit.cause) : "")
    process.exit(1)
  })
  return [await Effect.runPromise(ports), () => Effect.runPromise(Fiber.interrupt(fiber))]
}

/** Waits, for 10 s at most, until a count is as wanted. */
const expectSoon = async (what: string, count: () => number, wanted: number): Promise<void> => {
  for (let tries = 0; tries < 500 && count() !== wanted; tries++) await sleep(20)
  if (count() !== wanted) faults.add(`${count()} ${what}, where there should be ${wanted}`)
}

// Node opens a few descriptors when they are first needed, and keeps them. A first, empty run brings those out.
await (await run())[1]()
await sleep(50)
const atFirst = openDescriptors()
const [ports, end] = await run()
const whileServing = openDescriptors()
process.on("disconnect", () => void end())

answer<Server>({
  ports: () => ports,
  settle: async (held) => {
    await expectSoon("running handlers", () => counts.active, held)
    await expectSoon("open descriptors", openDescriptors, whileServing + held)
    return settledMemory()
  },
  squeeze: () => {
    relieve = hoardDescriptors(spareDescriptors)
  },
  relieve: () => {
    relieve?.()
    relieve = undefined
  },
  close: async () => {
    await end()
    await expectSoon("open descriptors after the Layer's release", openDescriptors, atFirst)
    await expectSoon("failures of handlers reported", () => counts.failuresReported, ledger.plannedFailures)
    if (counts.mostAtOnce > workers) faults.add(`${counts.mostAtOnce} handlers ran at once, with ${workers} workers`)
    return { ...counts, descriptors: [atFirst, openDescriptors()], faults: faults.all }
  }
})
