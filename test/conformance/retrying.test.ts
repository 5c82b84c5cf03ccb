/** `SocketError.is` and `isTransient`, and the manual's recipe, which is run as it is printed. */
import { Clock, Data, Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { Client, Framing, SocketError } from "effect-sockets"
import { recipe } from "../support/recipes.js"
import { echo } from "../support/servers.js"
import { serveOn, simulate } from "./dial-world.js"
import { scripted, through } from "./dials.js"

const { ask } = await Effect.runPromise(recipe<{
  ask: (server: string, question: string) => Effect.Effect<unknown, SocketError.SocketError, Client.Requirements>
}>("docs/errors.md", "SocketError.isTransient"))

it.live("the recipe outlasts a server that is down, and then silent", () =>
  simulate((sim) =>
    Effect.gen(function*() {
      yield* sim.addHost("db")
      let clients = 0
      const starting = serveOn(sim, "db", 80, (client) => clients++ === 0 ? Effect.never : echo(client))
      yield* Effect.forkChild(Effect.andThen(Effect.delay(starting, 200), Effect.never))
      expect(yield* ask("db:80", "hello")).toBe("hello")
      expect(clients).toBe(2)
    })
  ))

it.live("the recipe gives up after six tries, and at once on a name that does not exist", () =>
  simulate((sim) =>
    Effect.gen(function*() {
      const start = yield* Clock.currentTimeMillis
      expect((yield* Effect.flip(ask("missing:80", "hello")))._tag).toBe("NameNotFound")
      expect(yield* Clock.currentTimeMillis).toBe(start)
      yield* sim.dns.set("flaky", { failure: "ResolverFailure" })
      expect((yield* Effect.flip(ask("flaky:80", "hello")))._tag).toBe("ResolverFailure")
      expect(yield* sim.dns.count("flaky", "A")).toBe(6)
    })
  ))

it.live.each<[string, boolean]>([
  ["HTTP/1.1 503 Busy\r\n\r\n", true],
  ["HTTP/1.1 20", true],
  ["HTTP/1.1 405 No\r\n\r\n", false],
  ["HTTP/1.1 407 Who\r\n\r\n", false],
  ["SSH-2.0\r\n\r\n", false]
])("a proxy's answer is transient or not: %j", ([reply, expected]) =>
  simulate(() =>
    Effect.gen(function*() {
      const { at } = yield* scripted(reply)
      expect(SocketError.isTransient(yield* Effect.flip(through(`http://${at}`, "a.test:1")))).toBe(expected)
    })
  ))

it.live("a missing socket file is transient for a client, and a missing directory is not for a server", () =>
  simulate(() =>
    Effect.map(Effect.flip(Client.connect("unix:/run/none.sock")), (error) => {
      expect([error._tag, SocketError.isTransient(error)]).toEqual(["PathNotFound", true])
      expect(SocketError.isTransient(new SocketError.PathNotFound({ operation: "bind" }))).toBe(false)
    })
  ))

it("knows every error of ours, and nothing else", () => {
  const classes = Object.entries(SocketError).filter(([name]) => /^[A-Z]/.test(name))
  expect(classes.length).toBeGreaterThan(30)
  for (const [name, Class] of classes) {
    expect(SocketError.is(new (Class as SocketError.ErrorClass<string>)({ operation: "test" })), name).toBe(true)
  }
  class Foreign extends Data.TaggedError("TimedOut") {}
  const invalidFrame = new Framing.InvalidFrame({ operation: "test", reason: "test" })
  for (
    const other of [new Foreign(), invalidFrame, { _tag: "TimedOut" }, new Error("x"), "TimedOut", null, undefined]
  ) {
    expect([SocketError.is(other), SocketError.isTransient(other)]).toEqual([false, false])
  }
})
