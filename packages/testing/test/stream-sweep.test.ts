/** Listening and reading, interrupted at each of their steps in turn. */
import { Effect, Option } from "#effect"
import { expect, it } from "@effect/vitest"
import { type Connection, Listener } from "effect-sockets"
import { connectedPair, readText, text } from "../../../test/conformance/connected.js"
import { interruptedAt, sweep } from "../../../test/support/stepping.js"
import { onHost } from "./one-host.js"

const openings = {
  "one address": Listener.listen("127.0.0.1:0"),
  "localhost": Listener.listen("localhost:0"),
  "the IPv6 wildcard": Listener.listen("[::]:0"),
  "a socket for each family": Effect.tap(
    Listener.make({ socketOptions: { ipv6Only: true } }),
    (listener) => listener.addAnyInetPort()
  )
}

for (const [name, opening] of Object.entries(openings)) {
  it.live(
    `listening on ${name} leaves nothing open, wherever it is interrupted`,
    () => sweep((step) => onHost(() => interruptedAt(step, Effect.asVoid(opening)))),
    60_000
  )
}

type Restore = <A, E>(effect: Effect.Effect<A, E>) => Effect.Effect<A, E>
type Read = (connection: Connection.Connection, restore: Restore) => Effect.Effect<Option.Option<Uint8Array>, unknown>

/** At how many steps an interruption of `read` makes bytes disappear. */
const lossySteps = (read: Read) =>
  Effect.gen(function*() {
    let lossy = 0
    yield* sweep((step) =>
      onHost(() =>
        Effect.gen(function*() {
          const [client, server] = yield* connectedPair()
          yield* Effect.forkChild(Effect.delay(Effect.andThen(client.write("hello"), client.endWrite), 10))
          let got = ""
          const interrupted = yield* interruptedAt(
            step,
            Effect.uninterruptibleMask((restore) =>
              Effect.map(read(server, restore), Option.map((bytes) => got = text(bytes)))
            )
          )
          if (got + (yield* readText(server)) !== "hello") lossy++
          return interrupted
        })
      )
    )
    return lossy
  })

// Effect drops the result of any effect that is interrupted just as it returns.
it.live("a read loses nothing at any step before it returns", () =>
  Effect.map(lossySteps((c, restore) => restore(c.read)), (lossy) => expect(lossy).toBeLessThanOrEqual(1)))

it.live("waiting for readiness, and then reading uninterruptibly, loses nothing at any step", () =>
  Effect.map(
    lossySteps((c, restore) => Effect.andThen(restore(c.readable), c.read)),
    (lossy) => expect(lossy).toBe(0)
  ))
