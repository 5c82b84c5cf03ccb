/**
 * A TCP load balancer. Backends take turns, and one that cannot be reached is passed over, and tried last for a while.
 * Each is told who the client is, by the PROXY protocol. On SIGTERM it takes no more clients, and the rest have 30 s.
 *
 *   node build/examples/load-balancer.js 127.0.0.1:8080 127.0.0.1:8081 127.0.0.1:8082
 */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Clock, Console, Effect } from "effect"
import { Client, Connection, Listener, ProxyProtocol, Service } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"

const [address = "127.0.0.1:8080", ...targets] = process.argv.slice(2)
const backends = targets.map((target) => ({ target, avoidUntil: 0 }))
let turn = 0

const dial = (backend: typeof backends[number]) =>
  Client.connect(backend.target, { timeout: "2 seconds", enableProxy: false }).pipe(
    Effect.tapError((error) =>
      Effect.gen(function*() {
        backend.avoidUntil = (yield* Clock.currentTimeMillis) + 10_000
        yield* Effect.logWarning(error.message)
      })
    )
  )

/** Nothing has been sent when a dial fails, so it is safe to try the next. */
const anyBackend = Effect.flatMap(Clock.currentTimeMillis, (now) => {
  const first = turn++ % backends.length
  const inTurn = [...backends.slice(first), ...backends.slice(0, first)]
  const healthyFirst = inTurn.sort((a, b) => Number(a.avoidUntil > now) - Number(b.avoidUntil > now))
  return Effect.firstSuccessOf(healthyFirst.map(dial))
})

const balance = (client: Connection.Connection) =>
  Effect.gen(function*() {
    const backend = yield* anyBackend
    yield* ProxyProtocol.send(backend, {
      version: 2,
      remoteAddress: client.remoteAddress,
      localAddress: client.localAddress
    })
    yield* Connection.relay(client, backend)
  })

Effect.gen(function*() {
  if (backends.length === 0) return yield* Effect.fail("usage: load-balancer ADDRESS BACKEND...")
  const listener = yield* Listener.listen(address)
  yield* Console.log(`balancing on ${listener.localAddress.toString()}`)
  return yield* Service.serve(listener.connections, balance, { workers: 10_000, drainTimeout: "30 seconds" })
}).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer), NodeRuntime.runMain)
