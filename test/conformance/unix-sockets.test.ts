import { Effect, Fiber, Option, Stream } from "#effect"
import * as Fibers from "#effect/fibers"
import { expect } from "@effect/vitest"
import { Address, ControlMessage, Datagram, Socket } from "effect-sockets"
import { randomUUID } from "node:crypto"
import { existsSync, mkdirSync, readFileSync, statSync, symlinkSync, unlinkSync, writeFileSync } from "node:fs"
import { dirname } from "node:path"
import { startScript } from "../support/processes.js"
import { listening, outcomeOf, socketPair, started, text, unbound } from "./connected.js"
import { needing, numbers, outgoing, texts, unixPair } from "./datagrams.js"
import { onEachDriver, socketPath } from "./harness.js"

const listenAt = (address: Address.Input, options?: Socket.BindOptions, type: Socket.Type = "stream") =>
  Effect.tap(
    Socket.make({ family: "unix", type }),
    (socket) => Effect.andThen(socket.bind(address, options), socket.listen())
  )

const dial = (address: Address.Input) => Effect.tap(unbound("unix"), (socket) => socket.connect(address))

onEachDriver("Unix sockets", (test, driver) => {
  /** Leaves a socket file that nobody listens on. Node cannot close a listener and keep its file, but a crash can. */
  const abandon = (path: string) =>
    driver === "portable"
      ? Effect.flatMap(startScript("test/support/abandon-socket.ts", [path]), ({ exit }) => exit)
      : Effect.flatMap(listenAt(`unix:${path}`), ({ release }) => release)

  test("a stale socket file is in the way, unless it is reclaimed", () =>
    Effect.gen(function*() {
      const path = yield* socketPath
      yield* abandon(path)
      expect(yield* outcomeOf(listenAt(`unix:${path}`))).toBe("AddressInUse")
      yield* listenAt(`unix:${path}`, { reclaim: true })
      yield* dial(`unix:${path}`)
    }))

  test("reclaiming leaves a live socket alone", () =>
    Effect.gen(function*() {
      const { address } = yield* listening("unix")
      expect(yield* outcomeOf(listenAt(address, { reclaim: true }))).toBe("AddressInUse")
      yield* dial(address)
    }))

  test("reclaiming leaves a live socket of another type alone", () =>
    needing(
      ["unixDatagram"],
      Effect.gen(function*() {
        const address = `unix:${yield* socketPath}`
        const live = yield* Datagram.bind(address)
        expect(yield* outcomeOf(listenAt(address, { reclaim: true }))).toBe("AddressInUse")
        expect(yield* outcomeOf(Datagram.bind(address, { reclaim: true }))).toBe("AddressInUse")
        yield* live.send("still here", address)
        expect(text((yield* live.receive).payload)).toBe("still here")
      })
    ))

  test("closing frees the path", () =>
    Effect.gen(function*() {
      const { address, listener } = yield* listening("unix")
      yield* listener.close
      expect(yield* outcomeOf(dial(address))).toBe("PathNotFound")
      yield* listenAt(address)
    }))

  test("two 120-byte paths that differ in the last byte are both refused", () =>
    Effect.gen(function*() {
      const stem = (yield* socketPath).padEnd(119, "x")
      for (const last of "ab") {
        const error = yield* Effect.flip(listenAt(`unix:${stem}${last}`))
        expect([error._tag, error.message]).toEqual(["InvalidArgument", expect.stringContaining("120 bytes")])
      }
      expect(existsSync(stem.slice(0, 107)) || existsSync(stem.slice(0, 108))).toBe(false)
      const longest = `unix:${stem.slice(0, 107)}`
      expect(String(yield* (yield* listenAt(longest)).localAddress)).toBe(longest)
    }))

  test("an abstract name is exact, and free again after the close", () =>
    needing(
      ["abstractUnix"],
      Effect.gen(function*() {
        const address = `unix:@${randomUUID()}`
        const listener = yield* listenAt(address)
        expect(String(yield* (yield* dial(address)).remoteAddress)).toBe(address)
        expect(yield* outcomeOf(dial(`${address}\0`))).toBe("ConnectionRefused")
        yield* listener.close
        yield* listenAt(address)
      })
    ))

  test("a Unix datagram names its sender, or is unnamed", () =>
    needing(
      ["unixDatagram"],
      Effect.gen(function*() {
        const server = yield* Datagram.bind(`unix:${yield* socketPath}`)
        const named = yield* Datagram.connect(server.localAddress, { localAddress: "unix:" })
        yield* named.send("ping")
        yield* server.sendMessages([yield* server.receive])
        expect(yield* named.receive).toMatchObject({ size: 4, address: server.localAddress })
        yield* (yield* Datagram.connect(server.localAddress)).send("")
        expect(yield* server.receive).toMatchObject({ size: 0, address: Address.unnamed })
      })
    ))

  for (const connected of [false, true]) {
    test(`${connected ? "a connected" : "an unbound"} sender waits for a full queue, and loses nothing`, () =>
      needing(
        ["unixDatagram"],
        Effect.gen(function*() {
          const server = yield* Datagram.bind(`unix:${yield* socketPath}`)
          const socket = yield* Socket.make({ family: "unix", type: "datagram" })
          if (connected) yield* socket.connect(server.localAddress)
          const sender = yield* Datagram.fromSocket(socket)
          const address = connected ? undefined : server.localAddress
          const all = numbers(5000).map((payload) => ({ payload, address }))
          const { sent } = yield* sender.sendMessages(all, { timeout: 0 })
          const waiting = yield* started(sender.sendMessages(all.slice(sent, sent + 30)))
          expect(Fibers.poll(waiting)).toBeUndefined()
          expect(texts(yield* Stream.runCollect(Stream.take(server.messages, sent + 30)))).toEqual(numbers(sent + 30))
          expect((yield* Fiber.join(waiting)).sent).toBe(30)
        })
      ))
  }

  test("a seqpacket listener's connections keep message boundaries", () =>
    needing(
      ["seqpacket"],
      Effect.gen(function*() {
        const address = `unix:${yield* socketPath}`
        const listener = yield* listenAt(address, {}, "seqpacket")
        const client = yield* Datagram.connect(address, { type: "seqpacket" })
        const server = yield* Datagram.fromSocket(yield* listener.accept)
        yield* server.sendMessages(outgoing(["ab", "cd"]))
        const messages = yield* client.receiveMessages({ min: 2 })
        expect(messages.map((message) => String(message.address))).toEqual([address, address])
        yield* client.sendMessages(messages)
        expect(texts(yield* server.receiveMessages({ min: 2 }))).toEqual(["ab", "cd"])
        expect(yield* outcomeOf(client.send("x", "unix:@elsewhere"))).toBe("InvalidArgument")
      })
    ))

  for (const credentials of [false, true]) {
    test(`empty messages are told from a seqpacket peer's close, ${credentials ? "with" : "without"} credentials`, () =>
      needing(
        credentials ? ["pair", "seqpacket", "credentials"] : ["pair", "seqpacket"],
        Effect.gen(function*() {
          const [a, b] = yield* unixPair("seqpacket")
          if (credentials) yield* b.socket.setOptions({ receiveCredentials: true })
          yield* a.sendMessages(outgoing(["", "x", "", ""]))
          yield* a.close
          const messages = yield* b.receiveMessages({ min: 10 })
          expect(texts(messages)).toEqual(["", "x", "", ""])
          expect(messages[0]!.control.length).toBe(Number(credentials))
          expect(yield* b.receiveMessages()).toEqual([])
          expect(yield* outcomeOf(b.receive)).toBe("UnexpectedEnd")
          expect(yield* Stream.runCount(b.messages)).toBe(0)
        })
      ))
  }

  test("both ends of a connection know their peer's credentials, which come with messages when asked for", () =>
    needing(
      ["credentials"],
      Effect.gen(function*() {
        const [client, server] = yield* socketPair("unix")
        const ours = yield* server.peerCredentials
        if (driver === "native") {
          expect(ours).toEqual({ pid: process.pid, uid: process.getuid!(), gid: process.getgid!() })
        }
        expect(yield* client.peerCredentials).toEqual(ours)
        yield* server.setOptions({ receiveCredentials: true })
        for (const control of [[], [ControlMessage.credentials(ours)]]) {
          yield* client.sendMessage({ payload: "x", control })
          expect(ControlMessage.find(yield* server.receiveMessage(), ControlMessage.credentials)).toEqual(
            Option.some(ours)
          )
        }
        expect(yield* outcomeOf((yield* listening("unix")).listener.peerCredentials)).toBe("NotConnected")
      })
    ))

  // The simulator has socket files of its own, and no other kind.
  if (driver === "simulated") return

  test("reclaiming leaves a regular file alone", () =>
    Effect.gen(function*() {
      const path = yield* socketPath
      writeFileSync(path, "precious")
      expect(yield* outcomeOf(listenAt(`unix:${path}`, { reclaim: true }))).toBe("AddressInUse")
      expect(readFileSync(path, "utf8")).toBe("precious")
    }))

  test("the socket file has the mode that was asked for, whatever the umask", () =>
    Effect.forEach([0o600, 0o666], (mode) =>
      Effect.gen(function*() {
        const path = yield* socketPath
        yield* listenAt(`unix:${path}`, { mode })
        expect(statSync(path).mode & 0o777).toBe(mode)
      })))

  test("closing leaves a file that has since become another's", () =>
    Effect.gen(function*() {
      const path = yield* socketPath
      const old = yield* listenAt(`unix:${path}`)
      unlinkSync(path)
      yield* listenAt(`unix:${path}`)
      yield* old.close
      yield* dial(`unix:${path}`)
    }))

  test("a path through a symbolic link and `..` means the file that the system finds", () =>
    Effect.gen(function*() {
      const neighbour = yield* socketPath
      const directory = dirname(neighbour)
      mkdirSync(`${directory}/b/c`, { recursive: true })
      symlinkSync("b/c", `${directory}/link`)
      yield* listenAt(`unix:${neighbour}`)
      yield* Effect.scoped(listenAt(`unix:${directory}/link/../a.sock`))
      expect([existsSync(neighbour), existsSync(`${directory}/b/a.sock`)]).toEqual([true, false])
    }))
})
