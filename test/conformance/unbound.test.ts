/* eslint-disable @typescript-eslint/unbound-method -- That they work unbound is what is tested. */
import { Effect, Schema, Stream } from "#effect"
import { expect, it } from "@effect/vitest"
import {
  Address,
  Client,
  ControlMessage,
  Datagram,
  Endpoint,
  Framing,
  Listener,
  Network,
  ProxyResolver,
  Resolver,
  Service,
  Socket,
  Tls
} from "effect-sockets"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"
import { connectedPair, text } from "./connected.js"
import { can, onEachDriver } from "./harness.js"
import { securedPair } from "./secured.js"

/** The functions of an object, its own and inherited, that read `this` and have none of their own. */
const needingThis = (label: string, object: object): Array<string> => {
  const names = new Set<string>()
  for (
    let at = object;
    at !== Object.prototype && at !== Function.prototype;
    at = Object.getPrototypeOf(at) as object
  ) {
    for (const name of Object.getOwnPropertyNames(at)) names.add(name)
  }
  return [...names].filter((name) => {
    const member: unknown = Reflect.get(object, name)
    if (name === "constructor" || typeof member !== "function" || Effect.isEffect(member)) return false
    const source = Function.prototype.toString.call(member)
    // An arrow function starts with its parameters, and a bound one has no source.
    return !/^(async )?(\(|\w+ =>)/.test(source) && /\bthis\b/.test(source)
  }).map((name) => `${label}.${name}`)
}

const check = (objects: Record<string, object>, notPublic: ReadonlyArray<string> = []) =>
  expect(Object.entries(objects).flatMap(([label, object]) => needingThis(label, object))).toEqual(notPublic)

it("the check finds a method that needs its object", () => {
  class Counter {
    count = 0
    add() {
      this.count++
    }
    reset = () => this.count = 0
  }
  expect(needingThis("counter", new Counter())).toEqual(["counter.add"])
})

onEachDriver("members that are taken off their objects", (test) => {
  test("need no `this`, on any public object", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.listen("127.0.0.1:0")
      const dialled = yield* Client.connect(listener.localAddress)
      const [secured] = yield* securedPair()
      const datagram = yield* Datagram.bind("127.0.0.1:0")
      check({
        listener,
        dialled,
        client: Client.make({}),
        pool: yield* Client.pool(listener.localAddress),
        accepted: yield* listener.accept,
        socket: dialled.socket,
        secured,
        session: secured.tls,
        lines: Framing.lines(dialled),
        prefixed: Framing.lengthPrefixed(dialled),
        typed: Framing.schema(Framing.lines(dialled), Schema.String),
        datagram,
        wrapped: Datagram.make(datagram),
        service: yield* Service.make(listener.connections, () => Effect.void),
        network: yield* Network.Network,
        resolver: yield* Resolver.Resolver,
        tls: yield* Tls.Tls,
        routes: yield* ProxyResolver.make({}),
        kind: ControlMessage.ttl
      })
      if (yield* can("descriptorPassing")) {
        const [one, other] = yield* Socket.pair()
        yield* one.sendMessage({ payload: [], control: [ControlMessage.rights([dialled.socket])] })
        const [descriptor] = ControlMessage.descriptors(yield* other.receiveMessage({ into: [] }))
        check({ descriptor: descriptor! })
      }
    }))

  test("work, and leave nothing on the object", () =>
    Effect.gen(function*() {
      const [client, server] = yield* connectedPair()
      const before = Reflect.ownKeys(server)
      const { readExactly, socket: { setTimeout }, unread } = server
      yield* setTimeout("1 minute")
      yield* Stream.runForEach(Stream.make("a", "b"), Framing.lines(client).write)
      yield* unread(Buffer.from(">"))
      expect(text(yield* readExactly(5))).toBe(">a\nb\n")
      expect(Reflect.ownKeys(server)).toEqual(before)
    }))

  test("can still be replaced on one object", () =>
    Effect.gen(function*() {
      const [client, server] = yield* connectedPair()
      const { write } = client
      client.write = () => write("replaced")
      yield* Effect.andThen(client.write("original"), server.write("original"))
      expect([text(yield* server.readExactly(8)), text(yield* client.readExactly(8))]).toEqual(["replaced", "original"])
    }))
})

it.live("members of the simulator's objects need no `this`", () =>
  VirtualClock.run(Effect.scoped(Effect.gen(function*() {
    const sim = yield* SimNetwork.make()
    check({ sim, dns: sim.dns }, ["dns.resolver"])
    const { count, set } = sim.dns
    yield* set("a.test", { addresses: ["10.0.0.9"] })
    expect(yield* count("a.test")).toBe(0)
  }))))

it.effect("an address and an endpoint print unbound", () =>
  Effect.gen(function*() {
    for (const written of ["127.0.0.1:80", "unix:/run/a.sock"]) {
      const { toJSON, toString } = yield* Effect.fromResult(Address.parse(written))
      expect([toString(), toJSON()]).toEqual([written, written])
    }
    check({ endpoint: yield* Endpoint.parse("a.test:80") })
  }))
