import { Clock, Effect, Fiber, Option, Queue } from "#effect"
import { timeoutTag } from "#effect/test/clock"
import { describe, expect } from "@effect/vitest"
import { Client, Connection, Listener, Service, Socket } from "effect-sockets"
import { capturedLogs } from "../../../test/support/logs.js"
import { connected, datagrams, dial, heard, listen, on, scenario, type Sim, text, timed } from "./scenario.js"

const latency = { latency: 10 }

const logsOf = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.gen(function*() {
    const { layer, lines } = yield* capturedLogs
    yield* Effect.provide(effect, layer)
    return [...yield* Queue.clear(lines)].map(({ text }) => text)
  })

describe("TCP between hosts", () => {
  scenario(
    "a writer stalls on a peer that never reads, and sees a reset when that closes",
    latency,
    (sim) =>
      Effect.gen(function*() {
        const [client, server] = yield* connected(sim)
        yield* Effect.forkChild(Effect.delay(server.close, "1 hour"))
        expect(yield* timed(client.write(new Uint8Array(8 << 20)))).toEqual(["ConnectionReset", 3_600_010])
      })
  )

  scenario("two buffers hold 2 MiB, and not a byte more", {}, (sim) =>
    Effect.gen(function*() {
      const [client] = yield* connected(sim)
      yield* client.write(new Uint8Array(2 << 20))
      expect(yield* timed(client.socket.trySend("x"))).toEqual(["WouldBlock", 0])
    }))

  scenario("a client past the backlog waits for its SYN to be sent again", latency, (sim) =>
    Effect.gen(function*() {
      const listener = yield* listen(sim, 1)
      yield* Effect.andThen(dial(sim), dial(sim))
      yield* Effect.forkChild(Effect.delay(listener.accept, "2 seconds"))
      expect(yield* timed(dial(sim))).toEqual(["ok", 3040])
      expect(yield* timed(dial(sim))).toEqual(["TimedOut", 127_000])
    }))
})

describe("partition and heal", () => {
  scenario(
    "a connect times out as on Linux, whichever direction is cut, and whenever",
    latency,
    (sim) =>
      Effect.gen(function*() {
        yield* listen(sim)
        for (
          const [from, to, after] of [
            ["client", "server", 0],
            ["server", "client", 0],
            ["server", "client", 5]
          ] as const
        ) {
          const cut = sim.partition(from, to, { oneWay: true })
          yield* after === 0 ? cut : Effect.forkChild(Effect.delay(cut, after))
          expect(yield* timed(dial(sim))).toEqual(["TimedOut", 127_000])
          yield* sim.heal(from, to)
        }
        expect(yield* timed(dial(sim))).toEqual(["ok", 20])
      })
  )

  scenario(
    "datagrams are lost, and a stream goes on at its next retransmission",
    latency,
    (sim) =>
      Effect.gen(function*() {
        const [[client, server], [sender, receiver]] = yield* Effect.all([connected(sim), datagrams(sim)])
        yield* sim.partition(["client"], ["server"])
        yield* Effect.andThen(client.write("late"), sender.send("lost"))
        yield* Effect.forkChild(Effect.delay(sim.heal("server", "client"), "1 second"))
        expect(yield* timed(server.readExactly(4))).toEqual(["ok", 220 + 440 + 880 + 10])
        yield* sender.send("kept")
        expect(yield* heard(receiver)).toEqual(["kept"])
      })
  )

  scenario(
    "a stream times out after a quarter of an hour, or after its userTimeout",
    latency,
    (sim) =>
      Effect.gen(function*() {
        const [client, server] = yield* connected(sim)
        yield* server.socket.setOptions({ userTimeout: "3 seconds" })
        yield* sim.partition("client", "server")
        const outcomes = yield* Effect.forEach(
          [client, server],
          (end) => timed(Effect.andThen(end.write("x"), end.read)),
          { concurrency: 2 }
        )
        expect(outcomes).toEqual([["TimedOut", 924_600], ["TimedOut", 3000]])
      })
  )

  scenario(
    "one way, data still crosses the other way, but is never acknowledged",
    latency,
    (sim) =>
      Effect.gen(function*() {
        const [client, server] = yield* connected(sim)
        yield* sim.partition("client", "server", { oneWay: true })
        yield* server.write("heard")
        expect(yield* timed(client.readExactly(5))).toEqual(["ok", 10])
        expect(yield* timed(server.read)).toEqual(["TimedOut", 924_590])
      })
  )

  scenario(
    "keep-alive ends an idle connection that is cut, and leaves one that heals",
    latency,
    (sim) =>
      Effect.gen(function*() {
        const [client] = yield* connected(sim)
        yield* client.socket.setOptions({
          keepAlive: true,
          keepAliveIdle: 10_000,
          keepAliveInterval: 1000,
          keepAliveCount: 3
        })
        yield* sim.partition("client", "server")
        yield* Effect.delay(sim.heal("client", "server"), "11 seconds")
        expect(yield* timed(Effect.timeout(client.read, "1 hour"))).toEqual([timeoutTag, 3_600_000])
        yield* sim.partition("client", "server")
        const [outcome, millis] = yield* timed(client.read)
        expect([outcome, millis > 3000 && millis <= 13_000]).toEqual(["TimedOut", true])
      })
  )
})

describe("hold and release", () => {
  scenario(
    "nothing arrives, not even what was on its way, and then all of it does in order",
    latency,
    (sim) =>
      Effect.gen(function*() {
        const [[client, server], [sender, receiver]] = yield* Effect.all([connected(sim), datagrams(sim)])
        yield* Effect.andThen(client.write("a"), sender.send("1"))
        yield* sim.hold("client", "server")
        yield* Effect.andThen(client.write("b"), sender.send("2"))
        yield* Effect.forkChild(Effect.delay(sim.release("client", "server"), "1 day"))
        expect(yield* timed(server.readable)).toEqual(["ok", 86_400_000])
        expect([text(yield* server.readExactly(2)), yield* heard(receiver)]).toEqual(["ab", ["1", "2"]])
      })
  )
})

describe("crash and restart", () => {
  scenario(
    "a peer hears nothing of a crash, and gets a reset after the restart",
    latency,
    (sim) =>
      Effect.gen(function*() {
        const [client, server] = yield* connected(sim)
        const blocked = yield* Effect.forkChild(Effect.flip(server.read))
        yield* Effect.delay(sim.crash("server"), 1)
        expect((yield* Fiber.join(blocked)).message).toContain("the host server has crashed")
        expect(yield* Effect.flip(listen(sim))).toMatchObject({ errno: "ENETDOWN" })
        yield* client.write("anybody?")
        expect(yield* timed(Effect.timeout(client.read, "1 second"))).toEqual([timeoutTag, 1000])
        yield* sim.restart("server")
        expect(yield* timed(client.read)).toEqual(["ConnectionReset", 540 + 20])
        yield* listen(sim)
        expect(yield* timed(dial(sim))).toEqual(["ok", 20])
      })
  )

  scenario(
    "a writer that waits for room finds out that the peer has restarted",
    latency,
    (sim) =>
      Effect.gen(function*() {
        const [client] = yield* connected(sim)
        yield* Effect.forkChild(Effect.delay(sim.restart("server"), "1 minute"))
        expect(yield* timed(client.write(new Uint8Array(4 << 20)))).toEqual(["ConnectionReset", 60_240])
      })
  )

  scenario(
    "a started program is quietly interrupted by a crash, and runs again at each restart",
    latency,
    (sim) =>
      Effect.gen(function*() {
        const life: Array<string> = []
        const note = (what: string) => Effect.map(Clock.currentTimeMillis, (now) => life.push(`${what} ${now}`))
        const program = Effect.gen(function*() {
          yield* Effect.acquireRelease(note("up"), () => note("down"))
          yield* Service.serve((yield* Listener.listen(":80")).connections, (c) => Connection.pipe(c, c))
        })
        const logs = yield* logsOf(Effect.gen(function*() {
          yield* sim.start("server", program)
          yield* dial(sim)
          yield* Effect.delay(sim.crash("server"), 80)
          yield* Effect.delay(sim.restart("server"), 100)
          yield* Effect.delay(sim.restart("server"), 100)
          const client = yield* dial(sim)
          yield* Effect.andThen(client.write("x"), client.readExactly(1))
        }))
        expect([life, logs]).toEqual([["up 0", "down 100", "up 200", "down 300", "up 300"], []])
      })
  )

  scenario("a started program's failure is logged, and its fiber has it", {}, (sim) =>
    Effect.gen(function*() {
      const logs = yield* logsOf(
        Effect.flatMap(
          sim.start("server", Listener.listen("10.0.0.1:80")),
          (fiber) => Effect.map(Effect.flip(Fiber.join(fiber)), ({ _tag }) => expect(_tag).toBe("AddressNotAvailable"))
        )
      )
      expect(logs).toEqual([expect.stringMatching(/^The program on server failed AddressNotAvailable/)])
    }))

  scenario("a crash leaves a socket file behind, on that host alone", {}, (sim) =>
    Effect.gen(function*() {
      const listenOn = (host: string, reclaim = false) =>
        timed(on(sim, host, Listener.listen("unix:/run/a.sock", { reclaim })))
      yield* listenOn("server")
      yield* sim.restart("server")
      const outcomes = yield* Effect.all([listenOn("client"), listenOn("server"), listenOn("server", true)])
      expect(outcomes.map(([outcome]) => outcome)).toEqual(["ok", "AddressInUse", "ok"])
    }))
})

describe("reset", () => {
  scenario("ends one connection at both ends, and no other", latency, (sim) =>
    Effect.gen(function*() {
      const [[client, server], [one, other]] = yield* Effect.all([connected(sim), connected(sim)])
      yield* sim.reset(client)
      expect(yield* Effect.all([timed(client.read), timed(server.write("x"))])).toEqual([
        ["ConnectionReset", 0],
        ["ConnectionReset", 0]
      ])
      yield* one.write("x")
      expect(Option.map(yield* other.read, text)).toEqual(Option.some("x"))
      expect((yield* Effect.flip(sim.reset(client))).message).toContain("no TCP connection 10.0.0.1:32768->10.0.0.2:80")
    }))
})

describe("a chosen errno", () => {
  const session = (sim: Sim) =>
    Effect.scoped(Effect.gen(function*() {
      const listener = yield* listen(sim)
      yield* listener.setOptions({ ttl: 5 })
      yield* Effect.flatMap(dial(sim), (client) => client.write("x"))
      const socket = yield* listener.accept
      yield* Effect.all([socket.receive(new Uint8Array(1)), socket.send("y"), socket.shutdown("write")])
    }))

  for (
    const [host, call, errno, tag] of [
      ["server", "open", "EMFILE", "TooManyOpenFiles"],
      ["server", "bind", "EACCES", "PermissionDenied"],
      ["server", "listen", "EADDRINUSE", "AddressInUse"],
      ["client", "connect", "ENETUNREACH", "NetworkUnreachable"],
      ["server", "accept", "ENFILE", "TooManyOpenFiles"],
      ["server", "receive", "ENOMEM", "SystemFailure"],
      ["server", "send", "EPIPE", "BrokenPipe"],
      ["server", "shutdown", "EIO", "SystemFailure"]
    ] as const
  ) {
    scenario(`comes once from ${call}`, latency, (sim) =>
      Effect.gen(function*() {
        yield* sim.fail(host, call, errno)
        expect(yield* Effect.flip(session(sim))).toMatchObject({ _tag: tag, errno })
        yield* session(sim)
      }))
  }

  scenario("can skip calls, repeat, keep to one address, and be called off", {}, (sim) =>
    Effect.gen(function*() {
      yield* listen(sim)
      const outcomes = (address?: string) =>
        Effect.map(Effect.replicateEffect(timed(dial(sim, address)), 4), (all) => all.map(([tag]) => tag).join())
      yield* sim.fail("client", "connect", "ETIMEDOUT", { skip: 1, times: 2 })
      expect(yield* outcomes()).toBe("ok,TimedOut,TimedOut,ok")
      const planned = yield* sim.fail("client", "connect", "ETIMEDOUT", { address: "fd00:0::2", times: Infinity })
      expect([yield* outcomes(), yield* outcomes("[fd00::2]:80")]).toEqual([
        "ok,ok,ok,ok",
        "TimedOut,TimedOut,TimedOut,TimedOut"
      ])
      yield* planned.cancel
      expect(yield* outcomes("[fd00::2]:80")).toBe("ok,ok,ok,ok")
      const socket = yield* on(sim, "client", Socket.make({ family: "ipv4" }))
      yield* sim.fail("client", "setOption", "EPERM")
      expect(yield* timed(socket.setOptions({ ttl: 1 }))).toEqual(["PermissionDenied", 0])
    }))

  scenario(
    "a service outlives EMFILE and an aborted client, and serves the one that waited",
    latency,
    (sim) =>
      Effect.gen(function*() {
        yield* logsOf(
          sim.start(
            "server",
            Effect.flatMap(
              Listener.listen(":80"),
              ({ connections }) => Service.serve(connections, (c) => c.write("hi"))
            )
          )
        )
        const greeting = timed(on(sim, "client", Effect.flatMap(Client.connect("server:80"), (c) => c.readExactly(2))))
        yield* sim.fail("server", "accept", "ECONNABORTED")
        expect((yield* greeting)[0]).toBe("ConnectionReset")
        yield* sim.fail("server", "accept", "EMFILE", { times: 3 })
        expect((yield* greeting)[0]).toBe("ok")
      })
  )
})
