import { Deferred, Effect, Fiber, Queue } from "#effect"
import { expect } from "@effect/vitest"
import { Client, type Connection, Handler, Listener, ProxyProtocol, Service, Tls } from "effect-sockets"
import { localhost } from "../support/certificates.js"
import { readText, some, started, text } from "./connected.js"
import { onEachDriver } from "./harness.js"

const serving = <E, R>(handler: Service.Handler<Connection.Connection, E, R>, options?: Service.Options) =>
  Effect.gen(function*() {
    const listener = yield* Listener.listen("127.0.0.1:0")
    const service = yield* started(Service.serve(listener.connections, handler, options))
    const client = yield* Client.connect(listener.localAddress)
    expect(text(yield* some(client.read))).toBe("hello")
    return { client, listener, service }
  })

onEachDriver("Service.draining", (test) => {
  const polite = (connection: Connection.Connection) =>
    Effect.all([connection.write("hello"), Service.draining, Service.draining, connection.write("goodbye")])

  test("ends at an interruption, through a wrapper that forks, and at once when it is asked again", () =>
    Effect.gen(function*() {
      const { client, service } = yield* serving(Handler.idleTimeout(polite, "1 hour"), { drainTimeout: "1 hour" })
      yield* Fiber.interrupt(service)
      expect(yield* readText(client)).toBe("goodbye")
    }))

  test("ends when the listener closes", () =>
    Effect.gen(function*() {
      const { client, listener, service } = yield* serving(polite)
      yield* listener.close
      yield* Fiber.join(service)
      expect(yield* readText(client)).toBe("goodbye")
    }))

  test("does not end while the service runs or is stopped, nor outside a service", () =>
    Effect.gen(function*() {
      const ended: Array<string> = []
      const watch = (name: string) => started(Effect.map(Service.draining, () => ended.push(name)))
      yield* watch("outside")
      const listener = yield* Listener.listen("127.0.0.1:0")
      const service = yield* Service.make(
        listener.connections,
        (connection) =>
          Effect.all([watch("inside"), connection.write("a"), connection.read, connection.write("b"), connection.read])
      )
      const client = yield* Client.connect(listener.localAddress)
      yield* client.readExactly(1)
      yield* service.stop
      yield* Effect.andThen(client.write("."), client.readExactly(1))
      expect(ended).toEqual([])
    }))
})

onEachDriver("A drain", (test) => {
  test("closes the clients that have said nothing to a wrapper, quietly, and waits for one that has begun", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.listen("127.0.0.1:0")
      const secure = Tls.handler(() => Effect.void, { identity: localhost, handshakeTimeout: "1 hour" })
      const handler = ProxyProtocol.handler(secure, { trusted: ["127.0.0.1"], timeout: "1 hour" })
      const entered = yield* Queue.unbounded<unknown>()
      const service = yield* Service.make(
        listener.connections,
        (c) => Effect.andThen(Queue.offer(entered, c), handler(c))
      )
      const saying = (words: string) =>
        Effect.tap(Client.connect(listener.localAddress), (c) => Effect.andThen(c.write(words), Queue.take(entered)))
      const silent = [yield* saying(""), yield* saying("PROXY UNKNOWN\r\n")]
      yield* Effect.all([saying("PROXY"), saying("PROXY UNKNOWN\r\n\x16"), listener.close])
      for (const client of silent) yield* readText(client)
      yield* Effect.repeat(Effect.andThen(Effect.yieldNow, service.counts), { until: ({ busy }) => busy <= 2 })
      expect(yield* service.counts).toMatchObject({ busy: 2, failed: 0 })
    }))
})

onEachDriver("resetOnFailure", (test) => {
  const endings = {
    fails: () => Effect.fail("no"),
    dies: () => Effect.die("no"),
    "has a finalizer that dies": () => Effect.addFinalizer(() => Effect.die("no")),
    "fails, and has a finalizer that closes": (connection: Connection.Connection) =>
      Effect.andThen(Effect.addFinalizer(() => connection.close), Effect.fail("no"))
  }
  const ending = <E, R>(end: Service.Handler<Connection.Connection, E, R>, resetOnFailure: boolean | undefined) =>
    Effect.gen(function*() {
      const leave = yield* Deferred.make<void>()
      const { client } = yield* serving(
        (connection) => Effect.all([connection.write("hello"), Deferred.await(leave), end(connection)]),
        { resetOnFailure, onError: () => Effect.void }
      )
      yield* Deferred.succeed(leave, undefined)
      return yield* Effect.match(client.read, { onFailure: ({ _tag }) => _tag, onSuccess: () => "the end" })
    })

  for (const [name, end] of Object.entries(endings)) {
    test(`resets the client of a handler that ${name}, which by default sees a clean end`, () =>
      Effect.gen(function*() {
        expect(yield* ending<string, Effect.Services<ReturnType<typeof end>>>(end, true)).toBe("ConnectionReset")
        expect(yield* ending<string, Effect.Services<ReturnType<typeof end>>>(end, undefined)).toBe("the end")
      }))
  }

  test("leaves a handler that succeeds its clean end", () =>
    Effect.map(ending(() => Effect.void, true), (seen) => expect(seen).toBe("the end")))

  test("resets the client of a handler that the drain interrupts", () =>
    Effect.gen(function*() {
      const { client, service } = yield* serving((c) => Effect.andThen(c.write("hello"), c.read), {
        resetOnFailure: true
      })
      yield* Fiber.interrupt(service)
      expect(yield* Effect.flip(client.read)).toMatchObject({ _tag: "ConnectionReset" })
    }))
})
