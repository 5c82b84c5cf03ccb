import { Effect, Fiber, Stream } from "#effect"
import { expect, layer } from "@effect/vitest"
import { Client, type Connection, Listener } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { patterned, text } from "../conformance/connected.js"
import { type Child, start, startScript } from "../support/processes.js"

const addressOf = (child: Child) => Effect.map(child.waitFor(/at (\S+)\.\n/), ([, address]) => address!)

layer(NodeNetwork.layer, { excludeTestServices: true })("a process", (it) => {
  for (const driver of ["native", "portable"]) {
    it.scoped(`reads on after a Node socket's listener throws, and exits once that is unreferenced [${driver}]`, () =>
      Effect.gen(function*() {
        const listener = yield* Listener.listen("127.0.0.1:0")
        const child = yield* startScript("test/system/programs/node-socket.ts", [
          driver,
          `${listener.localAddress.port}`
        ])
        const peer = yield* listener.accept
        yield* Effect.all([peer.write("first"), child.waitFor(/thrown/), peer.write("second")])
        expect([yield* child.exit, child.output()]).toEqual([0, "thrown\nsecond\n"])
      }))

    it.scoped(`lives while it waits, is unharmed by signals, and exits once released [${driver}]`, () =>
      Effect.gen(function*() {
        const child = yield* startScript("test/system/programs/lifetime.ts", [driver])
        const client = yield* Client.connect(yield* addressOf(child))
        const bytes = patterned(16 * 1024 * 1024)
        const signalled = Stream.tap(client.stream, () => Effect.sync(() => child.process.kill("SIGUSR2")))
        const writing = yield* Effect.forkChild(client.write(bytes))
        const chunks: Array<Uint8Array> = []
        let size = 0
        yield* Stream.runForEachWhile(
          signalled,
          (chunk) => Effect.succeed(chunks.push(chunk) > 0 && (size += chunk.length) < bytes.length)
        )
        yield* Fiber.join(writing)
        expect(Buffer.concat(chunks).equals(bytes)).toBe(true)
        yield* client.close
        expect([yield* child.exit, child.output()]).toEqual([
          0,
          expect.stringMatching(/released after [1-9]\d* signals/)
        ])
      }))
  }

  it.scoped("outlives worker threads that are terminated in the middle of their traffic, and their sockets close", () =>
    Effect.gen(function*() {
      const child = yield* startScript("test/system/programs/threads.ts")
      yield* child.waitFor(/its client reads None, the next gets ConnectionRefused/)
      expect([yield* child.exit, child.output()]).toEqual([
        0,
        expect.stringContaining("thread 1 ended, and the main one hears ping")
      ])
    }))

  it.scoped("at its descriptor limit says so once, serves those it has, and then accepts again", () =>
    Effect.gen(function*() {
      const child = yield* start("sh", [
        "-c",
        "ulimit -n 512 && exec \"$0\" --import tsx examples/echo.ts 127.0.0.1:0",
        process.execPath
      ])
      const [address] = yield* child.waitFor(/127\.0\.0\.1:\d+(?=\n)/)
      const echo = (c: Connection.Connection) => Effect.map(Effect.andThen(c.write("hi"), c.readExactly(2)), text)
      const clients = yield* Effect.replicateEffect(Client.connect(address), 512)
      yield* child.waitFor(/too many open files/)
      expect(yield* Effect.forEach(clients.slice(0, 2), echo)).toEqual(["hi", "hi"])
      yield* Effect.forEach(clients.slice(0, -1), (client) => client.close)
      expect(yield* echo(clients.at(-1)!)).toBe("hi")
      expect(child.output().match(/too many open files/g)).toHaveLength(1)
    }))
})
