import { Effect, Exit, Fiber, Scope, Stream } from "#effect"
import { expect } from "@effect/vitest"
import { Client, Listener, Socket, SocketError } from "effect-sockets"
import { interrupt, repeatN } from "../support/effects.js"
import { listening, outcomeOf, readText, some, started, text, unbound } from "./connected.js"
import { can, needingIpv6Only, onEachDriver, portableOnDeno, socketPath } from "./harness.js"

const refused = (address: Client.Target) =>
  Effect.map(outcomeOf(Client.connect(address)), (outcome) => expect(outcome).toBe("ConnectionRefused"))

/**
 * Keeps the events of open and of closed sockets apart. Any other socket of the machine may hold a port in one family,
 * so the number of tries that a listener gives up is not the test's to decide.
 */
const recorder = (
  atBinding: (socket: Socket.Socket) => Effect.Effect<void, SocketError.OptionError> = () => Effect.void
) => {
  const events: Array<Listener.Event> = []
  const onEvent = (event: Listener.Event) =>
    Effect.suspend(() => {
      events.push(event)
      return event._tag === "Binding" ? atBinding(event.socket) : Effect.void
    })
  const eventsOf = (open: boolean) =>
    Effect.map(
      Effect.filter(events, ({ socket }) => Effect.map(socket.state, (state) => (state !== "closed") === open)),
      (chosen) => chosen.map(({ _tag, socket }) => `${_tag} ${socket.family}`)
    )
  return { kept: eventsOf(true), abandoned: eventsOf(false), onEvent }
}
const ipv6Only = (socket: Socket.Socket) =>
  socket.family === "ipv6" ? socket.setOptions({ ipv6Only: true }) : Effect.void
const steps = (family: string) => ["Binding", "Bound", "Listening", "Listened"].map((step) => `${step} ${family}`)

onEachDriver("Listener", (test) => {
  test("accepts from several addresses, each with its label", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.make<"public" | "admin">()
      const tcp = yield* listener.addAddress("127.0.0.1:0", { source: "public" })
      const unix = yield* listener.addAddress(`unix:${yield* socketPath}`, { source: "admin" })
      expect(yield* listener.addresses).toEqual([tcp, unix])
      yield* Client.connect(unix)
      expect((yield* listener.accept).source).toBe("admin")
      const client = yield* Client.connect(tcp)
      const socket = yield* listener.acceptSocket
      expect(socket.source).toBe("public")
      expect(yield* socket.remoteAddress).toEqual(client.localAddress)
      expect(yield* socket.getOption("noDelay")).toBe(true)
    }))

  test("an address that is added later joins an accept that is waiting", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.make<number>()
      const waiting = yield* started(listener.accept)
      yield* Client.connect(yield* listener.addAddress("127.0.0.1:0", { source: 7 }))
      expect((yield* Fiber.join(waiting)).source).toBe(7)
    }))

  test("a client that arrives as an accept is interrupted goes to the next one", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.listen("127.0.0.1:0")
      for (let steps = 0; steps < 20; steps++) {
        const waiting = yield* started(listener.accept)
        const socket = yield* Socket.make({ family: "ipv4" })
        yield* socket.startConnect(listener.localAddress)
        yield* steps % 2 === 0 ? repeatN(Effect.yieldNow, steps) : socket.conditionWait("writable")
        const exit = yield* interrupt(waiting)
        const accepted = Exit.isSuccess(exit) ? exit.value : yield* listener.accept
        yield* socket.finishConnect
        expect(accepted.remoteAddress).toEqual(yield* socket.localAddress)
      }
    }))

  test("addAnyInetPort takes both families on one socket, and shows IPv4 clients as IPv4", () =>
    Effect.gen(function*() {
      const { kept, onEvent } = recorder()
      const listener = yield* Listener.make({ onEvent })
      const port = yield* listener.addAnyInetPort()
      expect(yield* kept).toEqual(steps("ipv6"))
      for (const host of ["127.0.0.1", "::1"]) {
        yield* Client.connectToHost(host, port)
        const { localAddress, remoteAddress } = yield* listener.accept
        expect([localAddress.host, remoteAddress.host]).toEqual([host, host])
      }
    }))

  test("a hook that makes the socket IPv6-only brings a second one for IPv4", () =>
    Effect.gen(function*() {
      const { kept, onEvent } = recorder(ipv6Only)
      const listener = yield* Listener.make({ onEvent })
      const port = yield* listener.addAnyInetPort()
      const [v6, v4] = [steps("ipv6"), steps("ipv4")]
      expect(yield* kept).toEqual(
        (yield* can("immediateBind"))
          ? [...v6.slice(0, 2), ...v4.slice(0, 2), ...v6.slice(2), ...v4.slice(2)]
          : [...v6, ...v4]
      )
      expect((yield* listener.addresses).map(String)).toEqual([`[::]:${port}`, `0.0.0.0:${port}`])
    }).pipe(needingIpv6Only))

  test("a picked port that is taken in the other family is given up for another", () =>
    Effect.gen(function*() {
      const { abandoned, kept, onEvent } = recorder(ipv6Only)
      const rival = yield* unbound()
      let contested: number | undefined
      const contest = ({ _tag, address }: Listener.Event) =>
        Effect.suspend(() => {
          if (_tag !== "Binding" || address.family !== "ipv4" || contested !== undefined) return Effect.void
          contested = address.port
          // If the rival cannot have the port, somebody else has it, which does as well.
          return Effect.ignore(Effect.andThen(rival.bind(`127.0.0.1:${contested}`), rival.listen()))
        })
      const listener = yield* Listener.make({ onEvent: (event) => Effect.andThen(onEvent(event), contest(event)) })
      const port = yield* listener.addAnyInetPort()
      expect(port).not.toBe(contested)
      expect((yield* listener.addresses).map(String)).toEqual([`[::]:${port}`, `0.0.0.0:${port}`])
      expect((yield* kept).toSorted()).toEqual([...steps("ipv6"), ...steps("ipv4")].sort())
      expect(yield* abandoned).toEqual(expect.arrayContaining(["Bound ipv6", "Binding ipv4"]))
    }).pipe(needingIpv6Only))

  test("a port that is taken in one family leaves neither listening", () =>
    Effect.gen(function*() {
      const { port = 0 } = (yield* listening()).address
      for (const { abandoned, kept, onEvent } of [recorder(), ...(yield* portableOnDeno) ? [] : [recorder(ipv6Only)]]) {
        const listener = yield* Listener.make({ onEvent })
        expect(yield* outcomeOf(listener.addInetPort(port))).toBe("AddressInUse")
        expect(yield* listener.addresses).toEqual([])
        expect([yield* kept, yield* abandoned]).toEqual([[], expect.arrayContaining(["Binding ipv6"])])
      }
    }))

  test("a port in use is named, and the other addresses are closed again", () =>
    Effect.gen(function*() {
      const { address } = yield* listening()
      const path = `unix:${yield* socketPath}`
      const error = yield* Effect.flip(Listener.listen([path, address]))
      expect(error._tag).toBe("AddressInUse")
      expect(error.message).toContain(address.toString())
      expect(yield* outcomeOf(Client.connect(path))).toBe("PathNotFound")
    }))

  test("localhost is both loopback addresses, and a bare port every interface", () =>
    Effect.gen(function*() {
      for (const input of ["localhost:0", ":0"]) {
        const listener = yield* Listener.listen(input)
        for (const host of ["127.0.0.1", "::1"]) {
          yield* Client.connectToHost(host, listener.localAddress.port ?? 0)
          expect((yield* listener.accept).localAddress.host).toBe(host)
        }
      }
    }))

  test("both wildcard addresses can be listed for one port", () =>
    Effect.gen(function*() {
      const free = yield* Listener.listen(":0")
      const { port } = free.localAddress
      // An open connection keeps the system from giving the port to somebody else.
      yield* Effect.all([Client.connect(`127.0.0.1:${port}`), free.accept, free.close])
      const both = [`0.0.0.0:${port}`, `[::]:${port}`]
      expect((yield* (yield* Listener.listen(both)).addresses).map(String)).toEqual(both)
    }).pipe(needingIpv6Only))

  test("bad arguments are named", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.make()
      const cases = [
        [Listener.listen("nowhere"), "nowhere"],
        [Listener.listen("127.0.0.1:65536"), "65536"],
        [Listener.listen([]), "empty"],
        [Listener.listen("127.0.0.1:0", { backlog: -1 }), "backlog"],
        [listener.addInetPort(0), "not 0"],
        [listener.addSocket(yield* Socket.make({ family: "ipv4" })), "not listening"]
      ] as const
      for (const [attempt, named] of cases) {
        const error = yield* Effect.flip(Effect.asVoid(attempt))
        expect([error._tag, error.message]).toEqual(["InvalidArgument", expect.stringContaining(named)])
      }
    }))

  test("a hook's failure fails the call and closes the socket", () =>
    Effect.gen(function*() {
      const seen: Array<Socket.Socket> = []
      const failure = new SocketError.PermissionDenied({ operation: "hook" })
      const onEvent = ({ _tag, socket }: Listener.Event) =>
        _tag === "Listened" ? Effect.fail(failure) : Effect.sync(() => seen.push(socket))
      expect((yield* Effect.flip(Listener.listen("127.0.0.1:0", { onEvent }))).operation).toBe("hook")
      expect(yield* Effect.forEach(seen, (socket) => socket.state)).toEqual(["closed", "closed", "closed"])
    }))

  test("close wakes an accept, ends the Stream, refuses more, and leaves connections open", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.listen("127.0.0.1:0")
      const client = yield* Client.connect(listener.localAddress)
      const server = yield* listener.accept
      const accepting = yield* started(outcomeOf(listener.accept))
      const streaming = yield* started(Stream.runCount(listener.connections))
      yield* listener.close
      yield* listener.close
      expect([yield* Fiber.join(accepting), yield* Fiber.join(streaming)]).toEqual(["Closed", 0])
      expect(yield* outcomeOf(listener.addAnyInetPort())).toBe("Closed")
      yield* refused(listener.localAddress)
      yield* client.write("still here")
      expect(text(yield* some(server.read))).toBe("still here")
    }))

  test("releasing leaves an added socket to its owner, and close does not", () =>
    Effect.gen(function*() {
      const { listener: socket } = yield* listening()
      yield* Effect.scoped(Effect.flatMap(Listener.make(), (listener) => listener.addSocket(socket)))
      expect(yield* socket.state).toBe("listening")
      const listener = yield* Listener.make()
      yield* listener.addSocket(socket)
      yield* listener.close
      expect(yield* socket.state).toBe("closed")
    }))

  test("a socket that its owner closes leaves the others working", () =>
    Effect.gen(function*() {
      const { listener: socket } = yield* listening()
      const listener = yield* Listener.listen("127.0.0.1:0")
      yield* listener.addSocket(socket)
      const waiting = yield* started(listener.accept)
      yield* socket.close
      const client = yield* Client.connect(listener.localAddress)
      expect((yield* Fiber.join(waiting)).remoteAddress).toEqual(client.localAddress)
      expect(yield* listener.addresses).toEqual([listener.localAddress])
    }))

  test("with no service, connections outlive the Stream and close with the listener", () =>
    Effect.gen(function*() {
      const scope = yield* Scope.make()
      const listener = yield* Scope.provide(Listener.listen("127.0.0.1:0"), scope)
      const client = yield* Client.connect(listener.localAddress)
      yield* (yield* some(Stream.runHead(listener.connections))).write("hello")
      yield* Scope.close(scope, Exit.void)
      expect(yield* readText(client)).toBe("hello")
    }))
})
