import { Cause, Effect, Result } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Address, type Driver, SocketError } from "effect-sockets"
import { scripted, scriptedNetwork, tcpSocket } from "./scripted.js"

const address = (text: string) => Result.getOrThrow(Address.parse(text))

describe("an error's message", () => {
  const local = address("[::1]:1000")
  const remote = address("127.0.0.1:5432")

  it.each<readonly [string, Partial<SocketError.Details>]>([
    ["connect: connection refused", {}],
    ["connect 127.0.0.1:5432: connection refused", { remoteAddress: remote }],
    ["connect [::1]:1000: connection refused", { localAddress: local }],
    ["connect [::1]:1000->127.0.0.1:5432: connection refused", { localAddress: local, remoteAddress: remote }],
    ["connect db.test:5432: connection refused: why", { target: "db.test:5432", remoteAddress: remote, detail: "why" }],
    ["connect 127.0.0.1:5432 via socks5://gate:1080: connection refused", {
      remoteAddress: remote,
      via: "socks5://gate:1080"
    }]
  ])("reads %s", (message, details) => {
    expect(new SocketError.ConnectionRefused({ operation: "connect", ...details }).message).toBe(message)
  })

  it("lists the attempts of a dial, if there were several", () => {
    const attempts = [local, remote].map((remoteAddress): SocketError.Attempt => ({
      phase: "connect",
      error: new SocketError.ConnectionRefused({ operation: "connect", remoteAddress })
    }))
    expect(new SocketError.ConnectionRefused({ operation: "connect", target: "db.test:1", attempts }).message).toBe(
      "connect db.test:1: connection refused\n" +
        "  [connect] connect [::1]:1000: connection refused\n" +
        "  [connect] connect 127.0.0.1:5432: connection refused"
    )
  })

  it("stands under its tag in a printed cause", () => {
    const error = new SocketError.Closed({ operation: "read" })
    expect(Cause.pretty(Cause.fail(error))).toMatch(/^Closed: read: already closed/)
  })
})

it("every error class is an Error whose tag and name are its own name", () => {
  const { is, isTransient, ...classes } = SocketError
  for (const [name, Class] of Object.entries(classes)) {
    const error = new (Class as SocketError.ErrorClass<string>)({ operation: "try" })
    expect(error).toBeInstanceOf(Error)
    expect([error._tag, error.name]).toEqual([name, name])
    expect(error.message).toMatch(/^try: \w/)
  }
})

describe("an errno", () => {
  it.scoped.each<readonly [Driver.Errno, string, string]>([
    ["ECONNRESET", "ConnectionReset", "connection reset by peer"],
    ["ETIMEDOUT", "TimedOut", "timed out"],
    ["EHOSTUNREACH", "SystemFailure", "system call failed: EHOSTUNREACH"]
  ])("%s from a read is %s, for that read and every later one", ([errno, _tag, words]) =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      peer.feed(errno)
      peer.end()
      const expected = { _tag, errno, message: `read 192.0.2.1:1000->192.0.2.2:2000: ${words}` }
      expect(yield* Effect.flip(connection.read)).toMatchObject(expected)
      expect(yield* Effect.flip(connection.readInto(new Uint8Array(1)))).toMatchObject(expected)
    }))

  it.scoped("that a write met is not lost to the reader", () =>
    Effect.gen(function*() {
      const { connection, peer } = yield* scripted
      peer.sendFailure = "ECONNRESET"
      peer.end()
      expect((yield* Effect.flip(connection.write("x")))._tag).toBe("ConnectionReset")
      expect((yield* Effect.flip(connection.read))._tag).toBe("ConnectionReset")
    }))

  it.scoped.each<readonly [Driver.Errno, string]>([
    ["EMFILE", "open: too many open files: ipv4 stream socket"],
    ["EAFNOSUPPORT", "open: not supported: ipv4 stream socket (on the scripted driver)"],
    ["ENOBUFS", "open: system call failed: ipv4 stream socket (ENOBUFS)"]
  ])("%s from opening says what was to be opened", ([errno, message]) =>
    Effect.gen(function*() {
      const error = yield* Effect.flip(Effect.provide(tcpSocket, scriptedNetwork(() => errno)))
      expect(error).toMatchObject({ errno, message })
    }))
})

it.scoped("what a driver leaves out is Unsupported, and names the driver", () =>
  Effect.gen(function*() {
    const socket = yield* tcpSocket
    const operations: ReadonlyArray<Effect.Effect<unknown, SocketError.SocketError>> = [
      socket.fd,
      socket.bind("192.0.2.1:0"),
      socket.listen(),
      Effect.scoped(socket.accept),
      socket.connect("192.0.2.2:1"),
      socket.getOption("ttl"),
      socket.setOptions({ ttl: 1 }),
      socket.getRawOption(1, 1),
      socket.setRawOption(1, 1, 1),
      socket.receive(new Uint8Array(1), { peek: true })
    ]
    for (const operation of operations) {
      const error = yield* Effect.flip(operation)
      expect(error).toMatchObject({ _tag: "Unsupported", driver: "scripted" })
      expect(error.message).toContain("on the scripted driver")
    }
  }).pipe(Effect.provide(scriptedNetwork())))
