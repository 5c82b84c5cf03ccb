/** The tutorial, followed step by step, with its files as the page prints them. */
import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { copyFileSync, readFileSync, writeFileSync } from "node:fs"
import { basename, join } from "node:path"
import { snippetsOf } from "../../scripts/snippets.js"
import { major } from "../../vitest.shared.js"
import { bundle, launch, run } from "../runtimes/launch.js"
import { root } from "../support/processes.js"
import { scratch } from "../support/recipes.js"

const page = readFileSync(join(root, "docs/tutorial.md"), "utf8")

/** A reader's folder, and a way to build a program in it. */
const project = Effect.map(scratch, (path) => {
  for (const [name, code] of snippetsOf("tutorial.md", page, major)) writeFileSync(join(path, basename(name)), code)
  return { path, build: (name: string) => Effect.promise(() => bundle({ entryPoints: [join(path, name)] })) }
})

it.scopedLive("the office sells out, times out while frozen, and answers a buyer as it drains", () =>
  Effect.gen(function*() {
    const { build } = yield* project
    const client = yield* build("buy.ts")
    const server = yield* launch(yield* build("open.ts"), ["127.0.0.1:0"])
    const [, address = ""] = yield* server.waitFor(/open on ([\d.]+:\d+)/)
    const buy = (buyer: string) => Effect.map(run(client, [buyer, address]), ({ output }) => output)

    expect(yield* buy("Ada")).toBe("Ada has seat 1\n")
    expect(yield* buy("Alan")).toBe("Alan has seat 2\n")
    expect(yield* buy("Barbara")).toBe("Barbara has seat 3\n")

    server.process.kill("SIGSTOP")
    expect(yield* buy("Edsger")).toMatch(/^No answer \(read \S+: timed out: after 3s\)\n$/)
    server.process.kill("SIGCONT")

    const last = yield* launch(client, ["Grace", address])
    yield* server.waitFor(/Grace is paying/)
    server.process.kill("SIGINT")
    expect([yield* last.exit, last.output()]).toEqual([0, "Sold out\n"])
    yield* server.exit
    expect(yield* buy("Tony")).toBe("The office is closed\n")
  }))

it.scopedLive("the explorer finds the bug, passes the fix, and finds the office that forgets", () =>
  Effect.gen(function*() {
    const { build, path } = yield* project
    const test = Effect.flatMap(build("office.test.ts"), (file) => run(file))

    const buggy = yield* test
    expect(buggy.output).toMatch(/seed \d+ fails at \S+ SoldOut: no seat for/)
    expect(buggy.output).not.toContain("It fails with no faults")
    expect(buggy.exit).toBe(1)

    copyFileSync(join(path, "2.office.ts"), join(path, "office.ts"))
    const mended = yield* test
    expect(mended.exit, mended.output).toBe(0)

    const [, inside = "", outside = ""] = /`(Effect\.suspend\(\(\) => (.*)\))`/.exec(page) ?? []
    const file = join(path, "office.test.ts")
    writeFileSync(file, readFileSync(file, "utf8").replace(outside, inside))
    expect((yield* test).output).toContain("a seat was sold twice")
  }))
