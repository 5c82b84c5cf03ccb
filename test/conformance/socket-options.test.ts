import { Duration, Effect } from "#effect"
import { expect } from "@effect/vitest"
import { Address, Network, Socket } from "effect-sockets"
import { merge } from "../support/effects.js"
import { listening, outcomeOf, socketPair, unbound } from "./connected.js"
import { can, onEachDriver } from "./harness.js"

const values = {
  noDelay: false,
  keepAlive: true,
  keepAliveIdle: Duration.seconds(70),
  keepAliveInterval: Duration.seconds(7),
  keepAliveCount: 3,
  userTimeout: Duration.millis(12_345),
  receiveBufferSize: 65_536,
  sendBufferSize: 32_768,
  linger: Duration.seconds(5),
  ttl: 17,
  tos: 0x10,
  reuseAddress: true,
  reusePort: true
} satisfies Partial<Socket.OptionValues>

const IPPROTO_TCP = 6
const TCP_NODELAY = 1

onEachDriver("Socket options", (test) => {
  for (const name of Object.keys(values) as Array<keyof typeof values>) {
    test(`${name} is set before connecting and reads back after, or is Unsupported`, () =>
      Effect.gen(function*() {
        const { address } = yield* listening()
        const socket = yield* unbound()
        const refusal = yield* merge(socket.setOptions({ [name]: values[name] }))
        if (refusal instanceof Error) {
          expect(yield* can("allOptions")).toBe(false)
          expect(refusal).toMatchObject({ _tag: "Unsupported", driver: (yield* Network.Network).driver })
          return expect(refusal.message).toContain(name)
        }
        yield* socket.connect(address)
        expect(yield* socket.getOption(name)).toEqual(values[name])
      }))
  }

  test("noDelay is on at both ends, and linger is 30 seconds", () =>
    Effect.gen(function*() {
      for (const socket of yield* socketPair()) {
        expect(yield* socket.getOption("noDelay")).toBe(true)
        expect(yield* socket.getOption("linger")).toEqual(Duration.seconds(30))
      }
    }))

  test("an accepted socket has its listener's linger", () =>
    Effect.gen(function*() {
      const { address, listener } = yield* listening()
      yield* listener.setOptions({ linger: "2 seconds" })
      yield* (yield* unbound()).connect(address)
      expect(yield* (yield* listener.accept).getOption("linger")).toEqual(Duration.seconds(2))
    }))

  test("one value that is not valid is named, and none is set", () =>
    Effect.gen(function*() {
      const socket = yield* unbound()
      const invalid: ReadonlyArray<Socket.Options> = [
        { ttl: 256 },
        { keepAliveCount: 0 },
        { keepAliveIdle: "10 hours" },
        { receiveBufferSize: 1.5 },
        { linger: Infinity },
        { userTimeout: -1 },
        { keepAlive: 1 as unknown as boolean },
        { nodelay: true } as Socket.Options
      ]
      for (const options of invalid) {
        const error = yield* Effect.flip(socket.setOptions({ noDelay: false, ...options }))
        expect([error._tag, error.message])
          .toEqual(["InvalidArgument", expect.stringContaining(Object.keys(options).join())])
      }
      expect(yield* socket.getOption("noDelay")).toBe(true)
    }))

  test("raw options reach the same settings, where the driver has them", () =>
    Effect.gen(function*() {
      const socket = yield* unbound()
      const set = yield* outcomeOf(socket.setRawOption(IPPROTO_TCP, TCP_NODELAY, 0))
      if (!(yield* can("rawOptions"))) return expect(set).toBe("Unsupported")
      expect(yield* socket.getOption("noDelay")).toBe(false)
      yield* socket.setRawOption(IPPROTO_TCP, TCP_NODELAY, Uint8Array.of(1, 0, 0, 0))
      expect([...yield* socket.getRawOption(IPPROTO_TCP, TCP_NODELAY)]).toEqual([1, 0, 0, 0])
      expect(yield* outcomeOf(socket.getRawOption(IPPROTO_TCP, 9999))).toBe("Unsupported")
      expect(yield* outcomeOf(socket.getRawOption(IPPROTO_TCP, TCP_NODELAY, 0))).toBe("InvalidArgument")
    }))

  test("reusePort lets two sockets listen on one port, where the driver can", () =>
    Effect.gen(function*() {
      const share = (address: Address.Input) =>
        Effect.flatMap(
          unbound(),
          (socket) =>
            Effect.all([socket.setOptions({ reusePort: true }), socket.bind(address), socket.listen()]).pipe(
              Effect.andThen(socket.localAddress)
            )
        )
      expect(yield* outcomeOf(Effect.flatMap(share("127.0.0.1:0"), share)))
        .toBe((yield* can("reusePort")) ? "succeeded" : "Unsupported")
    }))

  test("an IPv6 socket reaches an IPv4 address, and reports it as one", () =>
    Effect.gen(function*() {
      const { address } = yield* listening()
      const client = yield* Socket.make({ family: "ipv6" })
      yield* client.setOptions({ ipv6Only: false })
      expect(yield* client.getOption("ipv6Only")).toBe(false)
      yield* client.connect(address)
      expect(yield* client.remoteAddress).toEqual(yield* Effect.fromResult(Address.parse(address)))
    }))
})
