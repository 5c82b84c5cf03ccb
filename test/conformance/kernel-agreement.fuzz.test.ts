/** The simulator against the kernel: the same calls, none of which waits, must have the same outcomes. */
import { Effect, type Scope } from "#effect"
import { assert, describe, it } from "@effect/vitest"
import { type Address, type Network, Socket, type SocketError } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"
import * as FastCheck from "fast-check"
import { fuzz } from "../support/fuzz.js"
import { temporaryDirectory } from "../support/processes.js"
import { patterned } from "./connected.js"

const kinds = {
  "TCP": { family: "ipv4", type: "stream" },
  "UDP": { family: "ipv4", type: "datagram" },
  "Unix stream": { family: "unix", type: "stream" },
  "Unix seqpacket": { family: "unix", type: "seqpacket" },
  "Unix datagram": { family: "unix", type: "datagram" }
} as const
type Kind = typeof kinds[keyof typeof kinds]

type Call = Effect.Effect<unknown, SocketError.SocketError, Network.Network | Scope.Scope>

/** The sockets of one run. Steps pick from them by number. */
interface Table {
  readonly kind: Kind
  readonly sockets: Array<Socket.Socket>
  /** The TCP sockets that have dialled or were accepted. */
  readonly spent: Set<Socket.Socket>
  readonly freshAddress: () => string
}

const receive = (peek: boolean) => (socket: Socket.Socket, size: number) => {
  const buffer = new Uint8Array(size + 1)
  return Effect.map(socket.tryReceive(buffer, { peek }), (count) => buffer.subarray(0, count).join())
}

/** The address of another socket that is open and has one, so that nothing is aimed at a port which is not ours. */
const withAddressOf = (table: Table, index: number, use: (address: Address.Address) => Call) =>
  Effect.flatMap(
    table.sockets[index % table.sockets.length]!.localAddress,
    (address) => /^(127\.0\.0\.1:[1-9]|unix:\/)/.test(address.toString()) ? use(address) : Effect.succeed("no address")
  )

const transfers = {
  send: (socket, size) => socket.trySend(patterned(size + 1, size)),
  receive: receive(false),
  peek: receive(true),
  available: (socket) => socket.available,
  condition: (socket) => socket.conditionCheck("either"),
  state: (socket) => socket.state
} satisfies Record<string, (socket: Socket.Socket, n: number, table: Table) => Call>

const calls = {
  ...transfers,
  shutdownRead: (socket) => socket.shutdown("read"),
  shutdownWrite: (socket) => socket.shutdown("write"),
  close: (socket) => socket.close,
  release: (socket) => socket.release,
  abort: (socket) => socket.abort,
  bind: (socket, _, table) => socket.bind(table.freshAddress()),
  bindTaken: (socket, n, table) => withAddressOf(table, n, (address) => socket.bind(address)),
  listen: (socket) => Effect.flatMap(socket.localAddress, ({ port }) => port === 0 ? Effect.void : socket.listen()),
  accept: (socket, _, table) => Effect.map(socket.tryAccept, (client) => {
    if (client.protocol === 6) table.spent.add(client)
    return table.sockets.push(client)
  }),
  connect: (socket, n, table) =>
    withAddressOf(table, n, (address) =>
      Effect.flatMap(socket.localAddress, (own) =>
        // A known difference: Linux lets a TCP socket connect to itself.
        socket.protocol === 6 && own.port === address.port
          ? Effect.void
          : Effect.andThen(socket.startConnect(address), socket.finishConnect)))
} satisfies Record<string, (socket: Socket.Socket, n: number, table: Table) => Call>

type Name = keyof typeof calls
type Step = readonly [name: Name, socket: number, n: number]

const steps = (weights: Partial<Record<Name, number>>) =>
  FastCheck.array(
    FastCheck.tuple(
      FastCheck.oneof(
        ...Object.entries(weights).map(([name, weight]) => ({ arbitrary: FastCheck.constant(name as Name), weight }))
      ),
      FastCheck.nat(11),
      FastCheck.nat(11)
    ),
    { maxLength: 30, size: "max" }
  )

const outcomes = (kind: Kind, count: number, script: ReadonlyArray<Step>) =>
  Effect.scoped(Effect.gen(function*() {
    const directory = kind.family === "unix" ? yield* temporaryDirectory : ""
    let paths = 0
    const table: Table = {
      kind,
      sockets: yield* Effect.replicateEffect(Socket.make(kind), count),
      spent: new Set(),
      freshAddress: () => kind.family === "unix" ? `unix:${directory}/${paths++}` : "127.0.0.1:0"
    }
    return yield* Effect.forEach(script, ([name, index, n]) => {
      const at = index % table.sockets.length
      const socket = table.sockets[at]!
      // A known difference: Linux lets a TCP socket whose connection has ended start again.
      if (table.spent.has(socket) && /^(bind|listen|connect)/.test(name)) return Effect.succeed("left out")
      if (name === "connect" && socket.protocol === 6) table.spent.add(socket)
      const call: (socket: Socket.Socket, n: number, table: Table) => Call = calls[name]
      return Effect.match(call(socket, n, table), {
        onFailure: (error) => `${at} ${name} ${n}: ${error._tag}`,
        onSuccess: (value) => `${at} ${name} ${n}: ${JSON.stringify(value)}`
      })
    })
  }))

const agree = (kind: Kind, count: number, scripts: FastCheck.Arbitrary<ReadonlyArray<Step>>) =>
  Effect.flatMap(Effect.context<Network.Network>(), (kernel) =>
    Effect.promise(() =>
      FastCheck.assert(
        FastCheck.asyncProperty(scripts, async (script) => {
          const run = outcomes(kind, count, script)
          const real = await Effect.runPromise(Effect.provide(run, kernel))
          const simulated = await Effect.runPromise(
            VirtualClock.run(Effect.flatMap(SimNetwork.make(), (sim) => Effect.provide(run, sim.host("local"))))
          )
          const lines = real.map((line, at) => line === simulated[at] ? `  ${line}` : `- ${line}\n+ ${simulated[at]}`)
          assert(simulated.join() === real.join(), `the kernel (-) and the simulator (+) differ:\n${lines.join("\n")}`)
        }),
        fuzz
      )
    )).pipe(Effect.provide(NodeNetwork.layerNative))

const looking = { receive: 5, peek: 1, available: 1, condition: 3, state: 1 }
const ending = { close: 1, release: 1, abort: 1 }

describe("the simulator agrees with the kernel", () => {
  for (const [name, kind] of Object.entries(kinds)) {
    // The peers are sockets 0 and 1 for datagrams, and 1 and 2 for connections.
    const datagram = kind.type === "datagram"
    const joined: ReadonlyArray<Step> = datagram
      ? [["bind", 0, 0], ["bind", 1, 0], ["connect", 0, 1], ["connect", 1, 0]]
      : [["bind", 0, 0], ["listen", 0, 0], ["connect", 1, 0], ["accept", 0, 0]]

    it.live(`on sending, receiving, shutting down and closing: ${name}`, () =>
      agree(
        kind,
        2,
        steps({ send: 7, shutdownRead: 1, shutdownWrite: 2, ...looking, ...ending }).map((script) => [
          ...joined,
          ...script.map(([name, index, n]): Step => [name, index % 2 + (datagram ? 0 : 1), n])
        ])
      ))

    it.live(`on binding, listening, connecting and accepting: ${name}`, () =>
      agree(
        kind,
        4,
        steps({ bind: 4, bindTaken: 2, listen: 3, connect: 8, accept: 5, send: 4, ...looking, ...ending }).map((
          script
        ) => [...joined.slice(0, 2), ...script])
      ))
  }
})
