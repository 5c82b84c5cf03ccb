import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { Client, Connection, Listener, ProxyProtocol, Service, Socket } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { outcomeOf, readText, text } from "../conformance/connected.js"
import { startScript } from "../support/processes.js"

it.scopedLive("the load balancer takes turns, passes over a dead backend, names the client, and drains", () =>
  Effect.gen(function*() {
    const backend = (name: string) =>
      Effect.gen(function*() {
        const listener = yield* Listener.listen("127.0.0.1:0")
        const greet = (c: Connection.Connection) =>
          Effect.andThen(c.write(`${name}${c.remoteAddress.toString()}`), Connection.pipe(c, c))
        yield* Service.make(listener.connections, ProxyProtocol.handler(greet, { trusted: ["127.0.0.1"] }))
        return listener.localAddress.toString()
      })
    const dead = yield* Socket.make({ family: "ipv4" })
    yield* dead.bind("127.0.0.1:0", { reuseAddress: false })
    const targets = [String(yield* dead.localAddress), yield* backend("a"), yield* backend("b")]
    const balancer = yield* startScript("examples/load-balancer.ts", ["127.0.0.1:0", ...targets])
    const [, address = ""] = yield* balancer.waitFor(/balancing on (\S+)\n/)

    const visit = Effect.gen(function*() {
      const client = yield* Client.connect(address, { localAddress: "127.0.0.7:0" })
      const greeting = text(yield* client.readExactly(1 + client.localAddress.toString().length))
      expect(greeting.slice(1)).toBe(client.localAddress.toString())
      return { client, name: greeting[0] }
    })
    const visits = yield* Effect.replicateEffect(visit, 4)
    expect(visits.map(({ name }) => name).join("")).toBe("aaba")

    balancer.process.kill("SIGTERM")
    const refused = Effect.flatMap(
      outcomeOf(Effect.scoped(Effect.flatMap(Client.connect(address), (c) => c.read))),
      (outcome) => outcome === "ConnectionRefused" ? Effect.void : Effect.fail(outcome)
    )
    yield* Effect.retry(Effect.delay(refused, 20), { times: 500 })
    for (const { client } of visits) {
      yield* Effect.andThen(client.write("still here"), client.endWrite)
      expect(yield* readText(client)).toBe("still here")
    }
    yield* balancer.exit
    expect(balancer.output().match(/connection refused/g)).toHaveLength(1)
  }).pipe(Effect.provide(NodeNetwork.layer)))
