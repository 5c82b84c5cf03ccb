/** The first programs that a user meets, as the manual prints them. */
import { Effect, Option } from "#effect"
import { expect, it } from "@effect/vitest"
import { Client, Framing } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { root } from "../support/processes.js"
import { bundle, launch, run } from "./launch.js"

const firstProgram = (page: string) => /^```ts\n([^]*?)^```$/m.exec(readFileSync(join(root, page), "utf8"))?.[1] ?? ""
const bundled = (contents: string) =>
  Effect.promise(() => bundle({ stdin: { contents, loader: "ts", resolveDir: root } }))

it.live("the README's program prints its answer, and ends", () =>
  Effect.scoped(Effect.gen(function*() {
    expect(yield* run(yield* bundled(firstProgram("README.md")))).toEqual({ exit: 0, output: "HELLO\n" })
  })))

it.live("the manual's first server answers line after line, and drains at SIGTERM", () =>
  Effect.gen(function*() {
    const onAnyPort = firstProgram("docs/serving.md").replace(
      /Listener\.listen\("localhost:\d+"\)/,
      "Listener.listen('localhost:0'); console.log(`at ${listener.localAddress}.`)"
    )
    const main = "import { runMain } from '@effect/platform-node/NodeRuntime'; runMain(server)"
    const child = yield* launch(yield* bundled(`${onAnyPort}\n${main}`))
    const [, address = ""] = yield* child.waitFor(/at (\S+)\.\n/)
    const visit = Effect.tap(
      Client.connect(address),
      (client) => Effect.forEach(["one", "two", "three"], (line) => ask(client, line))
    )
    yield* (yield* visit).close
    const last = yield* visit
    // Not `child.kill`, after which Deno reports the signal whatever the child made of it.
    process.kill(child.process.pid ?? NaN, "SIGTERM")
    yield* Effect.eventually(Effect.flip(Effect.scoped(Client.connect(address))))
    yield* Effect.andThen(ask(last, "last"), last.close)
    // Effect 4's `runMain` reports an interruption as a shell would.
    expect([yield* child.exit, child.output()]).toEqual([process.env.EFFECT === "4" ? 130 : 0, `at ${address}.\n`])
  }).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer)))

const ask = (connection: Parameters<typeof Framing.lines>[0], line: string) =>
  Effect.gen(function*() {
    const lines = Framing.lines(connection)
    yield* lines.write(line)
    expect(Option.getOrNull(yield* lines.read)).toBe(line.toUpperCase())
  })
