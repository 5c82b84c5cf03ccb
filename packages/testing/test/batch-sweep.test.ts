/** A batch, interrupted at each of its steps in turn, and with each failure injected at each of its calls. */
import { Effect, Option } from "#effect"
import { expect, it } from "@effect/vitest"
import { Datagram, type Message } from "effect-sockets"
import { numbers, outgoing, texts, udpPair } from "../../../test/conformance/datagrams.js"
import { interruptedAt, sweep } from "../../../test/support/stepping.js"
import { onHost } from "./one-host.js"

const payloads = numbers(6)

const drain = (datagram: Datagram.Datagram) =>
  datagram.receiveMessages({ min: 64, timeout: "1 second" }).pipe(
    Effect.catchTag("TimedOut", () => Effect.succeed([])),
    Effect.map(texts)
  )

const trickle = (client: Datagram.Datagram) =>
  Effect.forkChild(Effect.forEach(payloads, (payload) => Effect.delay(client.send(payload), 10)))

type Restore = <A, E>(effect: Effect.Effect<A, E>) => Effect.Effect<A, E>
type Receive = (server: Datagram.Datagram, restore: Restore) => Effect.Effect<ReadonlyArray<Message.Message>, unknown>

/** The steps at which an interruption of `receive` makes messages disappear. */
const lossySteps = (receive: Receive) =>
  Effect.gen(function*() {
    const lossy: Array<number> = []
    yield* sweep((step) =>
      onHost(() =>
        Effect.gen(function*() {
          const { client, server } = yield* udpPair()
          yield* trickle(client)
          let got: ReadonlyArray<Message.Message> = []
          const { delay } = yield* interruptedAt(
            step,
            Effect.uninterruptibleMask((restore) => Effect.map(receive(server, restore), (messages) => got = messages))
          )
          const all = [...texts(got), ...yield* drain(server)]
          if (all.length < payloads.length) lossy.push(step)
          expect(all).toEqual(lossy.at(-1) === step ? payloads.slice(4) : payloads)
          return { delay }
        })
      )
    )
    return lossy
  })

for (const into of [undefined, payloads.map(() => new Uint8Array(4))]) {
  // Effect drops the result of any effect that is interrupted just as it returns. Here that is one step, and a whole batch.
  it.live(`a batch into ${into ? "the caller's" : "its own"} memory loses nothing at any step before it returns`, () =>
    Effect.map(
      lossySteps((server, restore) => restore(server.receiveMessages({ min: 4, max: 4, into }))),
      (lossy) => expect(lossy.length).toBeLessThanOrEqual(1)
    ))
}

it.live("waiting for readiness, and then receiving without a wait, loses nothing at any step", () =>
  Effect.map(
    lossySteps((server, restore) =>
      Effect.andThen(restore(server.conditionWait("readable")), server.receiveMessages({ timeout: 0 }))
    ),
    (lossy) => expect(lossy).toEqual([])
  ))

it.live("opening a socket and sending a batch leaves nothing open, wherever it is interrupted", () =>
  sweep((step) =>
    onHost((sim) =>
      Effect.gen(function*() {
        const server = yield* Datagram.bind("127.0.0.1:0")
        const send = Effect.flatMap(
          Datagram.connect(server.localAddress),
          (client) => client.sendMessages(outgoing(payloads))
        )
        const { delay } = yield* interruptedAt(step, Effect.scoped(send))
        expect((yield* sim.openSockets).length).toBe(1)
        const arrived = yield* drain(server)
        expect(arrived).toEqual(delay === undefined ? payloads : payloads.slice(0, arrived.length))
        return { delay }
      })
    )
  ))

const receiveErrors = {
  ECONNREFUSED: "ConnectionRefused",
  ECONNRESET: "ConnectionReset",
  EHOSTUNREACH: "HostUnreachable",
  EINVAL: "InvalidArgument",
  ENETUNREACH: "NetworkUnreachable",
  ENOMEM: "SystemFailure",
  ENOTCONN: "NotConnected",
  ENOTSUP: "Unsupported",
  ETIMEDOUT: "TimedOut"
} as const

const sendErrors = {
  ...receiveErrors,
  EACCES: "PermissionDenied",
  EADDRNOTAVAIL: "AddressNotAvailable",
  EMSGSIZE: "MessageTooLarge",
  ENOENT: "PathNotFound",
  EPIPE: "BrokenPipe"
} as const

const cases = <Errno extends string>(errors: Record<Errno, string>) =>
  (Object.entries(errors) as Array<[Errno, string]>).flatMap(([errno, tag]) =>
    [0, 1, 3].map((skip) => ({ errno, tag, skip }))
  )

it.live("a failure at any point of a receive is reported once, after the messages before it", () =>
  Effect.forEach(cases(receiveErrors), ({ errno, skip, tag }) =>
    onHost((sim) =>
      Effect.gen(function*() {
        const { client, server } = yield* udpPair()
        yield* sim.fail("a", "receive", errno, { skip })
        yield* trickle(client)
        const batch = server.receiveMessages({ min: 6 })
        const before = skip === 0 ? [] : texts(yield* batch)
        expect([before.length, (yield* Effect.flip(batch))._tag]).toEqual([skip, tag])
        expect([...before, ...yield* drain(server)]).toEqual(payloads)
      })
    )))

it.live("after a failure at any point of a send, resuming neither skips nor repeats", () =>
  Effect.forEach(cases(sendErrors), ({ errno, skip, tag }) =>
    onHost((sim) =>
      Effect.gen(function*() {
        const { client, server } = yield* udpPair()
        yield* sim.fail("a", "send", errno, { skip })
        // Alternating flags make each message a call of its own.
        const messages = payloads.map((payload, index) => ({ payload, flags: index % 2 ? ["dontRoute" as const] : [] }))
        const { error, sent } = yield* Effect.catch(
          client.sendMessages(messages),
          (error) => Effect.succeed({ sent: 0, error: Option.some(error) })
        )
        expect([sent, Option.getOrThrow(error)._tag]).toEqual([skip, tag])
        yield* client.sendMessages(messages.slice(sent))
        expect(yield* drain(server)).toEqual(payloads)
      })
    )))

it.live("a failure at any step of connecting closes the socket before its scope ends", () =>
  Effect.forEach(["open", "setOption", "bind", "connect"] as const, (call) =>
    onHost((sim) =>
      Effect.gen(function*() {
        yield* sim.fail("a", call, "EACCES")
        const options = { localAddress: "127.0.0.1:0", socketOptions: { broadcast: true } }
        expect((yield* Effect.flip(Datagram.connect("127.0.0.1:9", options)))._tag).toBe("PermissionDenied")
        expect(yield* sim.openSockets).toEqual([])
      })
    )))
