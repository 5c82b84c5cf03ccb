/** Dials each name with Node and with each driver, and prints where that led and what DNS was asked. */
import { Effect, type Scope } from "#effect"
import { Client, Endpoint, Resolver, type SocketError } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { once } from "node:events"
import { type AddressInfo, connect, createServer } from "node:net"
import { dnsServer, type Records } from "./dns-server.js"

export interface Task {
  readonly zone: Readonly<Record<string, Records>>
  /** A name such as `_db._tcp.corp.test` is a service, which Node cannot dial. */
  readonly names: ReadonlyArray<string>
  /** The one address that listens. By default all do. */
  readonly listen?: string
  /** Also dial through a wrapped resolver, and call `Endpoint.resolve`. Both wait for every family. */
  readonly everyWay?: boolean
}

export interface Outcome {
  readonly reached: string
  readonly queries: ReadonlyArray<string>
}

export type Report = Record<string, Partial<Record<"node" | "native" | "portable" | "wrapped" | "resolve", Outcome>>>

const { everyWay, listen = "::", names, zone } = JSON.parse(process.argv[2]!) as Task
const server = createServer((client) => client.on("error", () => {}).resume()).listen(0, listen).unref()
await once(server, "listening")
const { port } = server.address() as AddressInfo
const queries = await dnsServer(zone, port)

const watch = async (reach: () => Promise<string>): Promise<Outcome> => {
  queries.length = 0
  return { reached: await reach(), queries: [...new Set(queries)].sort() }
}

const withNode = (host: string) =>
  watch(async () => {
    const socket = connect({ host, port, autoSelectFamily: true, autoSelectFamilyAttemptTimeout: 10_000 })
    return once(socket, "connect").then(
      () => socket.remoteAddress!,
      ({ code }: { code: string }) => code === "ENOTFOUND" ? "NameNotFound" : code
    ).finally(() => socket.destroy())
  })

type Reach = Effect.Effect<string, SocketError.DialError, Client.Requirements | Scope.Scope>

const run = (reach: Reach, layer = NodeNetwork.layerNative) =>
  watch(() =>
    Effect.runPromise(Effect.provide(Effect.catch(Effect.scoped(reach), ({ _tag }) => Effect.succeed(_tag)), layer))
  )

const dial = (name: string): Reach => {
  const [, service, domain] = /^_(\w+)\._tcp\.(.*)$/.exec(name) ?? []
  const options = { attemptDelay: 10_000 }
  return Effect.map(
    domain === undefined
      ? Client.connectToHost(name, port, options)
      : Client.connectToService(domain, service!, options),
    ({ remoteAddress }) => remoteAddress.host!
  )
}

const wrapped = (reach: Reach): Reach =>
  Effect.flatMap(
    Resolver.Resolver,
    (system) =>
      Effect.provideService(reach, Resolver.Resolver, {
        ...system,
        lookup: (name, family) => system.lookup(name, family)
      })
  )

const resolve = (host: string): Reach =>
  Effect.map(Endpoint.resolve({ host, port }), (addresses) => addresses.map(({ host }) => host).join(" "))

const report: Report = {}
for (const name of names) {
  const isService = name.startsWith("_")
  report[name] = {
    ...!isService && { node: await withNode(name) },
    native: await run(dial(name)),
    portable: await run(dial(name), NodeNetwork.layerPortable),
    ...everyWay && (isService ? { wrapped: await run(wrapped(dial(name))) } : { resolve: await run(resolve(name)) })
  }
}
console.log(JSON.stringify(report))
