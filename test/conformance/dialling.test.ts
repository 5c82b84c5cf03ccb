import { Deferred, Duration, Effect, Fiber, Option } from "#effect"
import { expect } from "@effect/vitest"
import { Client, Listener, ProxyResolver, Socket } from "effect-sockets"
import { bothLoopbacks, deadAddress, echo, roundTrip, serve } from "../support/servers.js"
import { outcomeOf } from "./connected.js"
import { recorder } from "./dials.js"
import { can, onEachDriver, socketPath } from "./harness.js"

const direct = ["Resolving", "Resolved", "Connecting", "Connected", "Complete"]

onEachDriver("dialling", (test) => {
  test("reaches an address, its text, an endpoint, a host and a URI, with the same events", () =>
    Effect.gen(function*() {
      const address = yield* serve(echo)
      const port = address.port!
      const { onEvent, tags } = recorder()
      const client = Client.make({ onEvent })
      for (
        const dial of [
          client.connect(address),
          client.connect(address.toString()),
          client.connect({ host: "127.0.0.1", port }),
          client.connectToHost("127.0.0.1", port),
          client.connectToHost(`127.0.0.1:${port}`, 1),
          client.connectToUri(`HTTPS://ann:pw@127.0.0.1/a?b`, port)
        ]
      ) {
        const connection = yield* dial
        expect(yield* roundTrip(connection, "ping")).toBe("ping")
        expect(connection).toMatchObject({ remoteAddress: address, route: { _tag: "Direct" }, tls: undefined })
        expect(tags.splice(0)).toEqual(direct)
      }
    }))

  test("reaches localhost in whichever family listens", () =>
    Effect.gen(function*() {
      for (const [listens, refuses] of [["ipv4", "ipv6"], ["ipv6", "ipv4"]] as const) {
        const sockets = new Map<string, Socket.Socket>()
        const onEvent = ({ socket }: Listener.Event) => Effect.sync(() => sockets.set(socket.family, socket))
        const listener = yield* Listener.listen(bothLoopbacks, { onEvent })
        const [open, closed] = [sockets.get(listens)!, sockets.get(refuses)!]
        // An open connection keeps the system from giving the port to somebody else.
        yield* Effect.all([Effect.flatMap(closed.localAddress, Client.connect), listener.accept, closed.close])
        const { remoteAddress } = yield* Client.connect(`localhost:${listener.localAddress.port}`)
        expect(remoteAddress).toEqual(yield* open.localAddress)
      }
    }))

  test("reaches a Unix socket directly, whatever the proxy", () =>
    Effect.gen(function*() {
      const address = yield* serve(echo, `unix:${yield* socketPath}`)
      const proxyResolver = yield* ProxyResolver.make({ defaultProxy: `socks5://${(yield* deadAddress).toString()}` })
      const { onEvent, tags } = recorder()
      expect(yield* roundTrip(yield* Client.connect(address.toString(), { proxyResolver, onEvent }), "a")).toBe("a")
      expect(tags).toEqual(direct)
    }))

  test("a refusal names the address and the phase, and closes the socket", () =>
    Effect.gen(function*() {
      const address = yield* deadAddress
      const { onEvent, states, tags } = recorder()
      const error = yield* Effect.flip(Client.connect(address, { onEvent }))
      expect(error).toMatchObject({ _tag: "ConnectionRefused", phase: "connect", attempts: [{ address }] })
      expect(error.message).toMatch(`connect ${address.toString()}: connection refused`)
      expect(tags).toEqual(["Resolving", "Resolved", "Connecting", "Complete"])
      expect(yield* states).toEqual(["closed"])
    }))

  test("the connection closes with its scope", () =>
    Effect.gen(function*() {
      const connection = yield* Effect.scoped(Client.connect(yield* serve(echo)))
      expect(yield* outcomeOf(connection.read)).toBe("Closed")
    }))

  test("only ioTimeout stays on the connection", () =>
    Effect.gen(function*() {
      const address = yield* serve(echo)
      const patient = yield* Client.connect(address, { timeout: "1 minute", attemptTimeout: "1 minute" })
      expect(yield* patient.socket.timeout).toEqual(Option.none())
      const hasty = yield* Client.connect(address, { ioTimeout: 5 })
      expect(yield* hasty.socket.timeout).toEqual(Option.some(Duration.millis(5)))
      expect(yield* outcomeOf(hasty.read)).toBe("TimedOut")
    }))

  test("options are set, and the local address bound, before the socket connects", () =>
    Effect.gen(function*() {
      const seen = yield* Deferred.make<string | undefined>()
      const address = yield* serve((client) => Deferred.succeed(seen, client.remoteAddress.host))
      const before: Array<unknown> = []
      const connection = yield* Client.connect(address, {
        localAddress: "127.0.0.2:0",
        socketOptions: { linger: "3 seconds" },
        onEvent: (event) =>
          event._tag !== "Connecting" ? Effect.void : Effect.gen(function*() {
            before.push(yield* event.socket.state, yield* event.socket.getOption("linger"))
            yield* event.socket.setOptions({ keepAlive: true })
          })
      })
      expect(before).toEqual(["open", Duration.seconds(3)])
      expect(yield* connection.socket.getOption("keepAlive")).toBe(true)
      expect(yield* Deferred.await(seen)).toBe("127.0.0.2")
    }))

  test("the family ipv4 unmaps a mapped address", () =>
    Effect.gen(function*() {
      const { port } = yield* serve(echo)
      const connection = yield* Client.connect(`[::ffff:127.0.0.1]:${port}`, { family: "ipv4" })
      expect(connection.socket.family).toBe("ipv4")
    }))

  test("a seqpacket connection keeps its records apart and whole", () =>
    Effect.gen(function*() {
      const path = `unix:${yield* socketPath}`
      const dial = Client.connect(path, { type: "seqpacket" })
      if (!(yield* can("seqpacket"))) return expect(yield* outcomeOf(dial)).toBe("Unsupported")
      const listener = yield* Socket.make({ family: "unix", type: "seqpacket" })
      yield* Effect.andThen(listener.bind(path), listener.listen())
      const connection = yield* dial
      const peer = yield* listener.accept
      yield* Effect.all([
        peer.send("a"),
        peer.send(new Uint8Array(100_000)),
        connection.write("def"),
        connection.write("g")
      ])
      const records = yield* Effect.all([connection.read, connection.read])
      expect(records.map((record) => Option.getOrThrow(record).length)).toEqual([1, 100_000])
      expect(yield* peer.receive(new Uint8Array(9))).toBe(3)
      yield* Effect.all([peer.send("hij"), peer.send("k")])
      expect(yield* Effect.replicateEffect(connection.readInto(new Uint8Array(2)), 3)).toEqual([2, 1, 1])
    }))

  for (const tag of direct) {
    test(`a failure of onEvent at ${tag} ends the dial, and leaves no socket`, () =>
      Effect.gen(function*() {
        const { port } = yield* serve(echo, bothLoopbacks)
        for (const host of ["127.0.0.1", "localhost"]) {
          const { onEvent, states, tags } = recorder()
          const veto = (event: Client.Event) => event._tag === tag ? Effect.fail("no") : Effect.void
          expect(yield* Effect.flip(Client.make({ onEvent }).connectToHost(host, port, { onEvent: veto }))).toBe("no")
          expect(tags.filter((tag) => tag === "Complete")).toHaveLength(1)
          expect((yield* states).filter((state) => state !== "closed")).toEqual([])
        }
      }))
  }

  test("an interrupted dial completes with no connection", () =>
    Effect.gen(function*() {
      const reached = yield* Deferred.make<void>()
      const { events, onEvent, states } = recorder()
      const stall = (event: Client.Event) =>
        event._tag === "Connected" ? Effect.andThen(Deferred.succeed(reached, undefined), Effect.never) : Effect.void
      const fiber = yield* Effect.forkChild(Client.make({ onEvent }).connect(yield* serve(echo), { onEvent: stall }))
      yield* Effect.andThen(Deferred.await(reached), Fiber.interrupt(fiber))
      expect(events.at(-1)).toEqual({ _tag: "Complete", connection: Option.none() })
      expect(yield* states).toEqual(["closed"])
    }))

  test("a call's options replace the client's defaults, unless they are undefined", () =>
    Effect.gen(function*() {
      const address = yield* serve(echo)
      const client = Client.make({ ioTimeout: "1 second" })
      const timeoutWith = (options: Client.Options) =>
        Effect.flatMap(client.connect(address, options), ({ socket }) => socket.timeout)
      expect(yield* timeoutWith({ ioTimeout: undefined })).toEqual(Option.some(Duration.seconds(1)))
      expect(yield* timeoutWith({ ioTimeout: "2 seconds" })).toEqual(Option.some(Duration.seconds(2)))
    }))

  test("bad input is refused by name, before any event", () =>
    Effect.gen(function*() {
      const { onEvent, tags } = recorder()
      const client = Client.make({ onEvent })
      const address = "127.0.0.1:1"
      const cases: Array<[Client.Dial, string]> = [
        [client.connect("localhost"), "has no port"],
        [client.connect("127.0.0.1:65536"), "65535"],
        [client.connect(`unix:/${"a".repeat(120)}`), "121 bytes"],
        [client.connect("http://localhost:1"), "is a URI"],
        [client.connect(undefined as never), "not text"],
        [client.connect({ host: "localhost", port: 1.5 }), "1.5"],
        [client.connect({ host: "localhost", port: 1, scheme: "a b" }), "not a scheme"],
        ...["\r", "\n", "\0", " "].flatMap((bad): Array<[Client.Dial, string]> => [
          [client.connect({ host: `local${bad}host`, port: 1 }), "neither a host name"],
          [client.connectToHost(`local${bad}host`, 1), "is not like"],
          [client.connectToService(`local${bad}host`, "ldap"), "neither a host name"]
        ]),
        [client.connectToUri("localhost", 1), "localhost"],
        [client.connectToService("localhost", "_ldap"), "_ldap"],
        [client.connect(address, { timeout: -1 }), "timeout"],
        [client.connect(address, { attemptTimeout: NaN }), "attemptTimeout"],
        [client.connect(address, { ioTimeout: "soon" as never }), "ioTimeout"],
        [client.connect(address, { attemptDelay: 9 }), "attemptDelay"],
        [client.connect(address, { type: "datagram" as never }), "datagram"],
        [client.connect(address, { family: "ip" as never }), "family"],
        [client.connect(address, { tls: "yes" as never }), "tls"],
        [client.connect(address, { enableProxy: "false" as never }), "enableProxy"],
        [client.connect(address, { localAddress: "here" }), "here"],
        [client.connect(address, { localAddress: "127.0.0.1:0", family: "ipv6" }), "localAddress"]
      ]
      for (const [dial, named] of cases) {
        const error = yield* Effect.flip(dial)
        expect(error._tag).toBe("InvalidArgument")
        expect(error.message).toContain(named)
      }
      expect(tags).toEqual([])
    }))

  test("options that do not fit the target are refused", () =>
    Effect.gen(function*() {
      const address = yield* serve(echo)
      const path = yield* serve(echo, `unix:${yield* socketPath}`)
      const outcomes = yield* Effect.forEach([
        Client.connect(address, { family: "ipv6" }),
        Client.connect("localhost:1", { family: "unix" }),
        Client.connect(path, { localAddress: ":0" }),
        Client.connect(address, { socketOptions: { ttl: 0 } }),
        Client.connect(path, { tls: true })
      ], outcomeOf)
      expect(outcomes).toEqual(Array(5).fill("InvalidArgument"))
    }))
})
