/**
 * A netcat that follows `all_proxy`, `https_proxy` and `no_proxy`, and prints each step of the dial on stderr.
 *
 *     node build/examples/netcat.js [--tls] host:port | scheme://host:port | unix:/path
 */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Clock, Console, Effect, Option, Stream } from "effect"
import { Client, ProxyResolver } from "effect-sockets"
import { NodeDuplex, NodeNetwork } from "effect-sockets/node"
import { Duplex } from "node:stream"

const describe = (event: Client.Event): string => {
  switch (event._tag) {
    case "Resolving":
      return event.target
    case "Connecting":
      return event.address.toString()
    case "ProxyNegotiating":
      return ProxyResolver.format(event.proxy)
    case "Complete":
      return Option.isSome(event.connection) ? ProxyResolver.format(event.connection.value.route) : "failed"
    default:
      return ""
  }
}

const print = (bytes: Uint8Array) =>
  Effect.tryPromise({
    try: () => new Promise<void>((done, fail) => process.stdout.write(bytes, (error) => error ? fail(error) : done())),
    catch: (cause) => new Error(`stdout: ${String(cause)}`)
  })

const netcat = (target: string, tls: boolean) =>
  Effect.gen(function*() {
    const started = yield* Clock.currentTimeMillis
    const client = Client.make({
      tls,
      timeout: "30 seconds",
      onEvent: (event) =>
        Effect.flatMap(
          Clock.currentTimeMillis,
          (now) => Console.error(`${String(now - started).padStart(5)} ms  ${event._tag} ${describe(event)}`.trimEnd())
        )
    })
    const connection = yield* target.includes("://") ? client.connectToUri(target) : client.connect(target)
    const input = yield* NodeDuplex.toConnection(Duplex.from({ readable: process.stdin }))
    const sending = Effect.andThen(Stream.run(input.stream, connection.sink), Effect.never)
    // The end of stdin is passed on, and the reply is still awaited. The end of the reply ends the program.
    yield* Effect.raceFirst(Stream.runForEach(connection.stream, print), sending)
  })

const [target, ...extra] = process.argv.slice(2).filter((argument) => argument !== "--tls")
// The failure is reported through the write's callback.
process.stdout.on("error", () => {})

NodeRuntime.runMain(
  Effect.gen(function*() {
    if (target === undefined || extra.length > 0) {
      return yield* Effect.fail(new Error("usage: netcat [--tls] host:port | scheme://host:port | unix:/path"))
    }
    yield* netcat(target, process.argv.includes("--tls"))
  }).pipe(
    Effect.scoped,
    Effect.provide([NodeNetwork.layer, ProxyResolver.layerFromEnvWith({ httpsProxyAsDefault: true })]),
    Effect.tapError((error) => Console.error(error.message))
  ),
  { disableErrorReporting: true }
)
