import { Cause, Context, Deferred, Effect, Exit, Fiber, Layer, Option, Queue, Stream } from "#effect"
import * as Fibers from "#effect/fibers"
import { fiberLocal } from "#effect/test/fibers"
import { expect } from "@effect/vitest"
import { Client, Connection, Listener, Service } from "effect-sockets"
import { repeatN } from "../support/effects.js"
import { capturedLogs } from "../support/logs.js"
import { connectedPair, outcomeOf, readText, some, started, text } from "./connected.js"
import { can, onEachDriver } from "./harness.js"
import { calling, desk, turnedAway } from "./serving.js"

type Connections = Listener.Listener["connections"]

// A bare listener and any other Stream take different paths through a service.
const feeds: Record<string, (connections: Connections) => Connections> = {
  "a listener": (connections) => connections,
  "a Stream": (connections) => Stream.map(connections, (connection) => connection)
}

/** A round trip through the same driver, by which anything that was due has happened. */
const settle = Effect.scoped(Effect.gen(function*() {
  const [a, b] = yield* connectedPair()
  const reading = yield* started(b.read)
  yield* a.write(".")
  yield* Fiber.join(reading)
}))

for (const [kind, feed] of Object.entries(feeds)) {
  onEachDriver(`Service on ${kind}`, (test) => {
    test("with two workers, three of five clients wait, and are served in order with their data", () =>
      Effect.gen(function*() {
        const { call, calls, handler, listener } = yield* desk()
        const service = yield* Service.make(feed(listener.connections), handler, { workers: 2 })
        const clients = yield* Effect.forEach(["1", "2", "3", "4", "5"], call)
        const open = [yield* Queue.take(calls), yield* Queue.take(calls)]
        yield* settle
        expect(yield* service.counts).toMatchObject({ busy: 2, started: 2 })
        expect(yield* service.isActive).toBe(false)
        for (const next of ["3", "4", "5"]) {
          yield* open.shift()!.answer
          open.push(yield* Queue.take(calls))
          expect(open[1]!.request).toBe(next)
        }
        yield* Effect.forEach(open, ({ answer }) => answer)
        expect(yield* Effect.forEach(clients, readText)).toEqual(["re: 1", "re: 2", "re: 3", "re: 4", "re: 5"])
      }))

    test("with shedding, clients beyond the workers are closed at once", () =>
      Effect.gen(function*() {
        const { call, calls, handler, listener } = yield* desk()
        const service = yield* Service.make(feed(listener.connections), handler, { workers: 1, whenFull: "shed" })
        const first = yield* call("1")
        const { answer } = yield* Queue.take(calls)
        expect(yield* turnedAway(yield* Client.connect(listener.localAddress))).toBe(true)
        expect(yield* service.counts).toMatchObject({ busy: 1, shed: 1 })
        yield* answer
        expect(yield* readText(first)).toBe("re: 1")
      }))

    test("one that is made stopped, or stopped while it waits, takes nobody until it starts", () =>
      Effect.gen(function*() {
        const { call, calls, handler, listener } = yield* desk()
        const service = yield* Service.make(feed(listener.connections), handler, { active: false })
        for (const round of [0, 1]) {
          yield* call(`${round}`)
          yield* settle
          expect([yield* service.isActive, (yield* service.counts).started]).toEqual([false, round])
          yield* service.start
          expect((yield* Queue.take(calls)).request).toBe(`${round}`)
          yield* settle
          yield* service.stop
        }
        const client = yield* call("for somebody else")
        expect((yield* listener.accept).remoteAddress).toEqual(client.localAddress)
      }))

    test("a stop while the pool is full outlasts a handler's end", () =>
      Effect.gen(function*() {
        const { call, calls, handler, listener } = yield* desk()
        const service = yield* Service.make(feed(listener.connections), handler, { workers: 1 })
        const first = yield* call("1")
        yield* call("2")
        const { answer } = yield* Queue.take(calls)
        yield* service.stop
        yield* answer
        yield* readText(first)
        yield* settle
        expect([yield* service.isActive, yield* service.counts]).toMatchObject([false, { busy: 0, started: 1 }])
      }))

    test("a drain closes the port first, and lets a handler finish", () =>
      Effect.gen(function*() {
        const { call, calls, handler, listener } = yield* desk()
        const serving = yield* Effect.forkChild(
          Service.serve(feed(listener.connections), handler, { drainTimeout: "30 seconds" })
        )
        const client = yield* call("1")
        const { answer } = yield* Queue.take(calls)
        Fibers.interruptSoon(serving)
        yield* settle
        expect(yield* outcomeOf(Client.connect(listener.localAddress))).toBe("ConnectionRefused")
        expect(Fibers.poll(serving)).toBeUndefined()
        yield* answer
        expect(yield* readText(client)).toBe("re: 1")
        expect(Exit.hasInterrupts(yield* Fiber.await(serving))).toBe(true)
      }))

    test("a handler is interrupted after drainTimeout, or at once by default, and the port may stay open", () =>
      Effect.gen(function*() {
        const { call, calls, handler, listener } = yield* desk()
        for (const drainTimeout of [undefined, 5]) {
          const options = { drainTimeout, closeListeners: false }
          const serving = yield* Effect.forkChild(Service.serve(feed(listener.connections), handler, options))
          const client = yield* call("1")
          yield* Queue.take(calls)
          yield* Fiber.interrupt(serving)
          expect(yield* readText(client)).toBe("")
        }
      }))

    test("when the listener closes, handlers finish and then the service ends", () =>
      Effect.gen(function*() {
        const { call, calls, handler, listener } = yield* desk()
        const service = yield* Service.make(feed(listener.connections), handler)
        const client = yield* call("1")
        const { answer } = yield* Queue.take(calls)
        yield* listener.close
        yield* settle
        yield* answer
        yield* service.join
        expect([yield* readText(client), yield* service.isActive]).toEqual(["re: 1", false])
      }))

    test("a handler that fails, dies or throws is reported, and the pool keeps its size", () =>
      Effect.gen(function*() {
        const { layer, lines } = yield* capturedLogs
        const listener = yield* Listener.listen("127.0.0.1:0")
        const ways = [() => Effect.fail("it failed"), () => Effect.die("it died"), () => {
          throw new Error("it threw")
        }]
        const handler = (c: Connection.Connection): Effect.Effect<void, unknown> => ways.shift()?.() ?? c.write("fine")
        const service = yield* Effect.provide(Service.make(feed(listener.connections), handler, { workers: 1 }), layer)
        for (const [level, words] of [["WARN", "it failed"], ["ERROR", "it died"], ["ERROR", "it threw"]] as const) {
          const client = yield* Client.connect(listener.localAddress)
          expect(yield* readText(client)).toBe("")
          const line = yield* Queue.take(lines)
          expect(line).toMatchObject({ level, annotations: { peer: client.localAddress.toString() } })
          expect(line.text).toContain(words)
        }
        expect(yield* readText(yield* Client.connect(listener.localAddress))).toBe("fine")
        expect(yield* service.counts).toMatchObject({ started: 4, failed: 3 })
      }))

    test("a handler's fiber-local state, children and scope end with it", () =>
      Effect.gen(function*() {
        const listener = yield* Listener.listen("127.0.0.1:0")
        const swap = fiberLocal("clean")
        yield* Service.make(feed(listener.connections), (c) =>
          Effect.gen(function*() {
            yield* c.write(yield* swap("dirty"))
            yield* Effect.addFinalizer(() => Effect.orDie(c.write(", scope closed")))
            yield* started(Effect.onInterrupt(Effect.never, () => Effect.orDie(c.write(", child interrupted"))))
          }), { workers: 1 })
        for (let round = 0; round < 2; round++) {
          expect(yield* readText(yield* Client.connect(listener.localAddress)))
            .toBe("clean, scope closed, child interrupted")
        }
      }))

    test("admit turns a client away before the handler", () =>
      Effect.gen(function*() {
        const listener = yield* Listener.make<"open" | "shut">()
        const open = yield* listener.addAddress("127.0.0.1:0", { source: "open" })
        const shut = yield* listener.addAddress("127.0.0.1:0", { source: "shut" })
        const service = yield* Service.make(listener.connections, (c) => c.write(c.source), {
          admit: (c) => c.source === "open"
        })
        expect(yield* readText(yield* Client.connect(shut))).toBe("")
        expect(yield* readText(yield* Client.connect(open))).toBe("open")
        expect(yield* service.counts).toMatchObject({ started: 1, rejected: 1 })
      }))
  })
}

onEachDriver("Service", (test) => {
  test("a drain serves the backlog of a port that is shared", () =>
    Effect.gen(function*() {
      const sharing = desk({ socketOptions: { reusePort: true } })
      if (!(yield* can("reusePort"))) return expect(yield* outcomeOf(sharing)).toBe("Unsupported")
      const { call, calls, handler, listener } = yield* sharing
      const serving = yield* Effect.forkChild(
        Service.serve(listener.connections, handler, { workers: 1, drainTimeout: "30 seconds" })
      )
      const clients = yield* Effect.forEach(["1", "2", "3"], call)
      yield* settle
      Fibers.interruptSoon(serving)
      yield* settle
      expect(yield* listener.addresses).toEqual([])
      yield* repeatN(Effect.flatMap(Queue.take(calls), ({ answer }) => answer), 2)
      expect(yield* Effect.forEach(clients, readText)).toEqual(["re: 1", "re: 2", "re: 3"])
    }))

  test("merged and buffered listeners lose nobody, and all close at the drain", () =>
    Effect.gen(function*() {
      const [a, b] = [yield* Listener.listen("127.0.0.1:0"), yield* Listener.listen("127.0.0.1:0")]
      const connections = Stream.buffer(Stream.merge(a.connections, b.connections), { capacity: 4 })
      const serving = yield* Effect.forkChild(Service.serve(connections, (c) => Connection.pipe(c, c), { workers: 2 }))
      const requests = Array.from({ length: 20 }, (_, i) => `request ${i}`)
      const replies = yield* Effect.forEach(
        requests,
        (request, i) =>
          calling((i % 2 === 0 ? a : b).localAddress, request).pipe(
            Effect.tap((client) => client.endWrite),
            Effect.flatMap(readText)
          ),
        { concurrency: "unbounded" }
      )
      expect(replies).toEqual(requests)
      yield* Fiber.interrupt(serving)
      expect([yield* a.addresses, yield* b.addresses]).toEqual([[], []])
    }))

  test("several connections in one chunk wait for workers", () =>
    Effect.gen(function*() {
      const pairs = yield* Effect.replicateEffect(connectedPair(), 3)
      let busy = 0
      yield* Service.serve(Stream.fromIterable(pairs.map(([, server]) => server)), (c) =>
        Effect.gen(function*() {
          yield* c.write(`${++busy}`)
          yield* settle
          busy--
        }), { workers: 1 })
      expect(yield* Effect.forEach(pairs, ([client]) => readText(client))).toEqual(["1", "1", "1"])
    }))

  test("the Stream's failure is the service's, after its handlers are interrupted", () =>
    Effect.gen(function*() {
      const [client, server] = yield* connectedPair()
      const connections = Stream.concat(Stream.succeed(server), Stream.fail("broken"))
      expect(yield* Effect.flip(Service.serve(connections, () => Effect.never))).toBe("broken")
      expect(yield* readText(client)).toBe("")
    }))

  test("onError is given the cause and the connection", () =>
    Effect.gen(function*() {
      const [client, server] = yield* connectedPair()
      yield* Service.serve(Stream.succeed(server), () => Effect.fail("no"), {
        onError: (cause, c) => Effect.orDie(c.write(`sorry: ${Option.getOrNull(Cause.findErrorOption(cause))}`))
      })
      expect(yield* readText(client)).toBe("sorry: no")
    }))

  test("in a chain the first to claim wins, and a connection that nobody claims is closed", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.listen("127.0.0.1:0")
      const link = (name: string, claims: string) => (c: Connection.Connection) =>
        Effect.gen(function*() {
          const bytes = yield* some(c.read)
          yield* claims.includes(text(bytes)) ? c.write(name) : c.unread(bytes)
          return claims.includes(text(bytes))
        })
      yield* Service.make(listener.connections, Service.chain(link("first", "a"), link("second", "ab")))
      const ask = (request: string) => Effect.flatMap(calling(listener.localAddress, request), readText)
      expect(yield* Effect.forEach(["a", "b", "c"], ask)).toEqual(["first", "second", ""])
    }))

  test("a Layer serves with the handler's requirements for as long as it lives", () =>
    Effect.gen(function*() {
      class Greeting extends Context.Service<Greeting, string>()("Greeting") {}
      const listener = yield* Listener.listen("127.0.0.1:0")
      const layer = Service.layer(listener.connections, (c) => Effect.flatMap(Greeting, (words) => c.write(words)))
      const reply = yield* Effect.provide(
        Effect.flatMap(Client.connect(listener.localAddress), readText),
        Layer.provide(layer, Layer.succeed(Greeting, "hello"))
      )
      expect([reply, yield* listener.addresses]).toEqual(["hello", []])
    }))

  test("each connection gets a span, if asked for", () =>
    Effect.gen(function*() {
      const [client, server] = yield* connectedPair()
      const spans = yield* Queue.unbounded<Effect.Success<typeof Effect.currentSpan>>()
      yield* Service.serve(
        Stream.succeed(server),
        () => Effect.flatMap(Effect.currentSpan, (span) => Queue.offer(spans, span)),
        { span: true }
      )
      const { attributes, kind } = yield* Queue.take(spans)
      expect([kind, attributes.get("network.peer.port")]).toEqual(["server", client.localAddress.port])
    }))

  test("options that cannot be used are named, and nothing is served", () =>
    Effect.gen(function*() {
      const served = yield* Deferred.make<void>()
      const [, server] = yield* connectedPair()
      for (const options of [{ workers: 0 }, { workers: 1.5 }, { drainTimeout: -1 }, { claimTimeout: NaN }]) {
        const error = yield* Effect.flip(
          Service.serve(Stream.succeed(server), () => Deferred.succeed(served, undefined), options)
        )
        const [name, value] = Object.entries(options)[0]!
        expect([error._tag, error.message]).toEqual(["InvalidArgument", expect.stringMatching(`${name}.*${value}`)])
      }
      expect(yield* Deferred.isDone(served)).toBe(false)
    }))
})
