/** Bugs within one program, or between a client and its server. */
import { Deferred, Effect, Fiber, Option, Ref, Stream } from "#effect"
import { Client, Datagram, Framing, Listener, Service } from "effect-sockets"
import { deepStrictEqual } from "node:assert"
import { ask, askOnce, connect, onBoth, onHost, persistently, type Planted, required, server } from "./kit.js"

const text = (bytes: Uint8Array) => new TextDecoder().decode(bytes)

/** Two handlers each see that the seat is free, and then take it. */
export const checkThenAct: Planted = (mended) => (sim) =>
  Effect.gen(function*() {
    const seat = yield* Ref.make("")
    const take = (name: string) =>
      mended ? Ref.updateAndGet(seat, (holder) => holder || name) : Effect.gen(function*() {
        const holder = yield* Ref.get(seat)
        if (holder === "") yield* Ref.set(seat, name)
        return holder || name
      })
    yield* sim.start("desk", server(([name]) => take(name!)))
    const winners = yield* onBoth(sim, (name) => Effect.delay(ask("desk", name), 100))
    deepStrictEqual(winners[0], winners[1])
  })

/** A fiber counts on another, which was forked before it, to have run. */
export const forkOrder: Planted = (mended) => (sim) =>
  Effect.gen(function*() {
    yield* sim.start("echo", server(([word]) => Effect.succeed(word!)))
    const reply = yield* onHost(
      sim,
      "client",
      Effect.gen(function*() {
        let token = "none"
        const loaded = yield* Deferred.make<void>()
        yield* Effect.forkChild(
          Effect.andThen(Effect.sync(() => token = "secret"), Deferred.succeed(loaded, undefined))
        )
        const ready = mended ? Deferred.await(loaded) : Effect.void
        return yield* Fiber.join(yield* Effect.forkChild(Effect.flatMap(ready, () => ask("echo", token))))
      })
    )
    deepStrictEqual(reply, "secret")
  })

/** The server takes each read for one whole message. */
export const framing: Planted = (mended) => (sim) =>
  Effect.gen(function*() {
    const stored = new Set<string>()
    const store = (word: string) => Effect.as(Effect.sync(() => stored.add(word)), "ok")
    const naive = Effect.flatMap(
      Listener.listen(":7000"),
      ({ connections }) =>
        Service.serve(
          connections,
          (client) =>
            Stream.runForEach(client.stream, (bytes) => Effect.andThen(store(text(bytes).trim()), client.write("ok\n")))
        )
    )
    // A line that the end of the input cuts short is no message.
    const careful = server(([word, end]) => end === "." ? store(`${word} .`) : Effect.succeed("cut"))
    yield* sim.start("store", mended ? careful : naive)
    const words = ["alpha .", "beta .", "gamma ."]
    yield* onHost(sim, "client", Effect.forEach(words, (word) => ask("store", word)))
    deepStrictEqual([...stored], words)
  })

/** A deposit whose answer is lost is sent again, and taken again. */
export const retry: Planted = (mended) => (sim) =>
  Effect.gen(function*() {
    const ledger: Array<string> = []
    yield* sim.start(
      "bank",
      server(([key]) =>
        Effect.sync(() => {
          if (!mended || !ledger.includes(key!)) ledger.push(key!)
          return "ok"
        })
      )
    )
    yield* onHost(sim, "client", Effect.forEach(["1", "2", "3"], (key) => ask("bank", key)))
    deepStrictEqual(ledger, ["1", "2", "3"])
  })

/** After a time-out the client keeps its connection, and takes the late answer for that of its next question. */
export const staleAnswer: Planted = (mended) => (sim) =>
  Effect.gen(function*() {
    yield* sim.start("math", server(([n]) => Effect.succeed(`${Number(n) ** 2}`)))
    const squares: Array<number> = []
    const session = Effect.gen(function*() {
      const lines = yield* Effect.timeout(connect("math"), "1 second")
      while (squares.length < 4) {
        yield* lines.write(`${squares.length + 2}`)
        const answer = yield* Effect.timeoutOption(required(lines.read), "1 second")
        if (Option.isNone(answer) && mended) return yield* Effect.fail("too slow")
        if (Option.isSome(answer)) squares.push(Number(answer.value))
      }
    })
    yield* onHost(sim, "client", persistently(Effect.scoped(session)))
    deepStrictEqual(squares, [4, 9, 16, 25])
  })

/** The server says "ok" before the write has reached its disk, and counts on its finalizer to flush. */
export const earlyAcknowledgement: Planted = (mended) => (sim) =>
  Effect.gen(function*() {
    const disk = new Set<string>()
    yield* sim.start(
      "log",
      Effect.gen(function*() {
        const buffer: Array<string> = []
        const flush = Effect.sync(() => buffer.splice(0).forEach((entry) => disk.add(entry)))
        yield* Effect.addFinalizer(() => flush)
        yield* Effect.forkScoped(Effect.forever(Effect.delay(flush, "100 millis")))
        yield* server(([entry]) =>
          Effect.suspend(() => {
            if (entry === "sync") return Effect.as(flush, "ok")
            buffer.push(entry!)
            return Effect.as(mended ? Effect.delay(flush, "5 millis") : Effect.void, "ok")
          })
        )
      })
    )
    yield* onHost(
      sim,
      "client",
      Effect.forEach(["1", "2", "3", "sync"], (entry) => Effect.delay(ask("log", entry), 70))
    )
    deepStrictEqual([...disk].sort(), ["1", "2", "3"])
  })

/** The connection is closed after the answer, and so not after a failure. */
export const leak: Planted = (mended) => (sim) =>
  Effect.gen(function*() {
    yield* sim.start("echo", server(([word]) => Effect.succeed(word!)))
    const exchange = Effect.gen(function*() {
      const connection = yield* Client.connectToHost("echo", 7000, { timeout: "1 second", ioTimeout: "1 second" })
      const lines = Framing.lines(connection)
      yield* Effect.andThen(lines.write("hello"), required(lines.read))
      yield* connection.close
    })
    yield* onHost(
      sim,
      "client",
      Effect.gen(function*() {
        for (let round = 0; round < 3; round++) yield* persistently(mended ? Effect.scoped(exchange) : exchange)
        deepStrictEqual((yield* sim.openSockets).filter(({ host }) => host === "client"), [])
      })
    )
  })

/** The client waits for its answer with no time-out, from a server that may have lost power since it asked. */
export const halfOpen: Planted = (mended) => (sim) =>
  Effect.gen(function*() {
    yield* sim.start("worker", server(() => Effect.delay(Effect.succeed("done"), "300 millis")))
    const trusting = Effect.flatMap(
      connect("worker"),
      (lines) => Effect.andThen(lines.write("job"), required(lines.read))
    )
    const job: Effect.Effect<string, unknown, Effect.Services<typeof trusting>> = mended
      ? askOnce("worker", "job")
      : trusting
    deepStrictEqual(yield* onHost(sim, "client", persistently(Effect.scoped(job))), "done")
  })

/** A vote that arrives twice is counted twice. */
export const duplicateVote: Planted = (mended) => (sim) =>
  Effect.gen(function*() {
    const votes: Array<string> = []
    yield* sim.start(
      "tally",
      Effect.flatMap(Datagram.bind(":7000"), (socket) =>
        Stream.runForEach(socket.messages, ({ address, payload }) => {
          if (!mended || !votes.includes(text(payload))) votes.push(text(payload))
          return socket.send(payload, address)
        }))
    )
    yield* onBoth(sim, (name) =>
      persistently(Effect.scoped(Effect.gen(function*() {
        const socket = yield* Datagram.connect("10.0.0.1:7000")
        yield* socket.send(name)
        yield* Effect.timeout(socket.receive, "1 second")
      }))))
    deepStrictEqual(votes.sort(), ["a", "b"])
  })
