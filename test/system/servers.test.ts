import { Effect, Option } from "#effect"
import { interruptedExit } from "#effect/test/outcomes"
import { expect, it, layer } from "@effect/vitest"
import { Client, Framing } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { startScript } from "../support/processes.js"

const example = (name: string) =>
  Effect.gen(function*() {
    const child = yield* startScript(`examples/${name}.ts`, ["127.0.0.1:0"])
    const [address] = yield* child.waitFor(/127\.0\.0\.1:\d+(?=\n)/)
    const join = Effect.map(Client.connect(address), (connection) => {
      const lines = Framing.lines(connection)
      return { connection, say: (line: string) => lines.write(line), hear: Effect.map(lines.read, Option.getOrNull) }
    })
    return { child, join }
  })

layer(NodeNetwork.layer, { excludeTestServices: true })("the example servers", (it) => {
  it.scoped("echo goes on serving a client after Ctrl-C, and then exits", () =>
    Effect.gen(function*() {
      const { child, join } = yield* example("echo")
      const { connection, hear, say } = yield* join
      yield* say("before")
      expect(yield* hear).toBe("before")
      child.process.kill("SIGINT")
      yield* Effect.repeat(Effect.isSuccess(Effect.scoped(join)), { while: (open) => open, times: 5000 })
      yield* say("after")
      expect(yield* hear).toBe("after")
      yield* connection.close
      expect([yield* child.exit, child.output()]).toEqual([interruptedExit, expect.stringContaining("drained")])
    }))

  it.scoped("chat passes lines between members, and says goodbye on Ctrl-C", () =>
    Effect.gen(function*() {
      const { child, join } = yield* example("chat")
      const enter = (name: string) => Effect.tap(join, ({ hear, say }) => Effect.all([hear, say(name), hear]))
      const a = yield* enter("a")
      const b = yield* enter("b")
      yield* b.say("hello")
      expect([yield* a.hear, yield* a.hear]).toEqual(["* b joined", "b: hello"])
      child.process.kill("SIGINT")
      expect([yield* a.hear, yield* a.hear]).toEqual(["* the room is closing", null])
      expect(yield* child.exit).toBe(interruptedExit)
    }))
})

it.scopedLive("the tour runs to its end", () =>
  Effect.gen(function*() {
    const tour = yield* startScript("examples/tour.ts")
    expect(yield* tour.exit).toBe(0)
    expect(tour.output()).toMatch(
      /"FIVE"[^]*"LAST"[^]*ConnectionRefused: connect[^]*failed over[^]*replies in an hour[^]*the bank took 3[^]*plan: \[\{"kind"/i
    )
  }))
