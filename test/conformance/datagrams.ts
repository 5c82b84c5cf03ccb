/** What the tests of datagrams and Unix sockets share. */
import { Effect } from "#effect"
import { expect } from "@effect/vitest"
import { Address, Datagram, type Driver, type Message, Socket } from "effect-sockets"
import { every } from "../support/effects.js"
import { outcomeOf, text } from "./connected.js"
import { can, portableOnDeno } from "./harness.js"

/** Runs a test on a driver that has the capabilities. On any other, it must fail with `Unsupported`. */
export const needing = <A, E extends { readonly _tag: string }, R>(
  capabilities: ReadonlyArray<Driver.Capability>,
  test: Effect.Effect<A, E, R>
) =>
  Effect.gen(function*() {
    if (yield* every(capabilities, can)) yield* test
    else expect(yield* outcomeOf(test)).toBe("Unsupported")
  })

/** A UDP socket on loopback, and another that is connected to it. */
export const udpPair = (options?: Datagram.BindOptions, address = "127.0.0.1:0") =>
  Effect.gen(function*() {
    const server = yield* Datagram.bind(address, options)
    return { server, client: yield* Datagram.connect(server.localAddress) }
  })

/** Makes a socket's port refuse everybody else, as if it had closed, while nobody else can be given that port. */
export const turnAway = ({ localAddress, socket }: Datagram.SocketDatagram) => socket.connect(localAddress)

/** The next receive meets a refusal, except where the runtime hides it. */
export const expectRefusal = (client: Datagram.Datagram) =>
  Effect.gen(function*() {
    if (yield* portableOnDeno) expect(yield* outcomeOf(client.receiveMessages({ timeout: 50 }))).toBe("TimedOut")
    else expect(yield* outcomeOf(client.receive)).toBe("ConnectionRefused")
  })

/** A connected socket's address. Deno leaves such a socket on every interface, of which the tests use loopback. */
export const reachable = ({ localAddress, remoteAddress }: Datagram.Datagram) =>
  Effect.flatMap(
    portableOnDeno,
    (wildcard) =>
      wildcard
        ? Effect.fromResult(Address.inet(remoteAddress?.host ?? "", localAddress.port ?? 0))
        : Effect.succeed(localAddress)
  )

/** Two Unix sockets that carry messages to each other. */
export const unixPair = (type: "datagram" | "seqpacket") =>
  Effect.flatMap(Socket.pair(type), ([a, b]) => Effect.all([Datagram.fromSocket(a), Datagram.fromSocket(b)]))

export const texts = (messages: Iterable<Message.Message>) => Array.from(messages, ({ payload }) => text(payload))

/** `"0"`, `"1"` and so on. */
export const numbers = (count: number) => Array.from({ length: count }, (_, index) => String(index))

export const outgoing = (payloads: ReadonlyArray<Socket.Payload>) => payloads.map((payload) => ({ payload }))
