import { Effect, String as Text } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Client, Listener, ProxyResolver, Service } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { readText } from "../conformance/connected.js"
import { recorder } from "../conformance/dials.js"
import { start } from "../support/processes.js"
import { peer } from "./support/peers.js"
import { microsocks } from "./support/proxies.js"

// Debian's own Python, which is the one that has python3-gi.
const gio = (...args: ReadonlyArray<string>) =>
  start(peer("/usr/bin/python3", "python3-gi"), ["test/interop/support/gio-peer.py", ...args])

const request = "a line of text ".repeat(20_000)

const gioDials = (...args: ReadonlyArray<string>) =>
  Effect.gen(function*() {
    const child = yield* gio("dial", ...args)
    child.process.stdin?.end(request)
    expect(yield* child.exit, child.output().slice(0, 1000)).toBe(0)
    const [events = "", reply] = child.output().split("\n")
    return {
      events: events.split(" ").map((nick) => Text.capitalize(Text.snakeToCamel(Text.kebabToSnake(nick)))),
      reply
    }
  })

const gioServes = Effect.gen(function*() {
  const [, port] = yield* (yield* gio("serve")).waitFor(/port (\d+) ready/)
  return `127.0.0.1:${port}`
})

describe.each([["native", NodeNetwork.layerNative], ["portable", NodeNetwork.layerPortable]])(
  "GIO [%s]",
  (_, layer) => {
    it.scopedLive("its clients half-close, and get their whole reply from a service with fewer workers", () =>
      Effect.gen(function*() {
        const listener = yield* Listener.listen("127.0.0.1:0")
        yield* Effect.forkScoped(Service.serve(
          listener.connections,
          (client) => Effect.flatMap(readText(client), (text) => client.write(text.toUpperCase())),
          { workers: 1 }
        ))
        const results = yield* Effect.replicateEffect(gioDials(listener.localAddress.toString()), 3, { concurrency: 3 })
        expect(results.map(({ reply }) => reply === request.toUpperCase())).toEqual([true, true, true])
      }).pipe(Effect.provide(layer)))

    it.scopedLive("its service answers our client, which sees the events that its own client sees", () =>
      Effect.gen(function*() {
        const [target, proxy] = yield* Effect.all([gioServes, microsocks({ username: "ann", password: "pw" })])
        for (const defaultProxy of ["direct://", proxy.uri]) {
          const { onEvent, tags } = recorder()
          const proxyResolver = yield* ProxyResolver.make({ defaultProxy })
          const connection = yield* Client.connectToHost(target, 1, { onEvent, proxyResolver })
          // microsocks closes both directions at a half-close, so no reply comes through it.
          if (defaultProxy === "direct://") {
            yield* Effect.andThen(connection.write(request), connection.endWrite)
            expect((yield* readText(connection)) === request.toUpperCase()).toBe(true)
          }
          expect(tags).toEqual((yield* gioDials(target, defaultProxy)).events)
        }
      }).pipe(Effect.provide(layer)))
  }
)
