/** What the tests of datagrams and Unix sockets share. */
import { Effect } from "#effect"
import { expect } from "@effect/vitest"
import { Datagram, type Driver, type Message, Socket } from "effect-sockets"
import { outcomeOf, text } from "./connected.js"
import { can } from "./harness.js"

/** Runs a test on a driver that has the capabilities. On any other, it must fail with `Unsupported`. */
export const needing = <A, E extends { readonly _tag: string }, R>(
  capabilities: ReadonlyArray<Driver.Capability>,
  test: Effect.Effect<A, E, R>
) =>
  Effect.gen(function*() {
    if (yield* Effect.every(capabilities, can)) yield* test
    else expect(yield* outcomeOf(test)).toBe("Unsupported")
  })

/** A UDP socket on loopback, and another that is connected to it. */
export const udpPair = (options?: Datagram.BindOptions, address = "127.0.0.1:0") =>
  Effect.gen(function*() {
    const server = yield* Datagram.bind(address, options)
    return { server, client: yield* Datagram.connect(server.localAddress) }
  })

/** Two Unix sockets that carry messages to each other. */
export const unixPair = (type: "datagram" | "seqpacket") =>
  Effect.flatMap(Socket.pair(type), ([a, b]) => Effect.all([Datagram.fromSocket(a), Datagram.fromSocket(b)]))

export const texts = (messages: Iterable<Message.Message>) => Array.from(messages, ({ payload }) => text(payload))

/** `"0"`, `"1"` and so on. */
export const numbers = (count: number) => Array.from({ length: count }, (_, index) => String(index))

export const outgoing = (payloads: ReadonlyArray<Socket.Payload>) => payloads.map((payload) => ({ payload }))
