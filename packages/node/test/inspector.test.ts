import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { startScript, temporaryDirectory } from "../../../test/support/processes.js"

const launcher = new URL("../src/internal/workers/launch.ts", import.meta.url)

/** Where three workers say that their inspectors are, or would be. */
const portsUnder = (flag: string) =>
  Effect.gen(function*() {
    const directory = yield* temporaryDirectory
    const [parent, worker] = [join(directory, "parent.mjs"), join(directory, "worker.mjs")]
    writeFileSync(worker, "console.log(`port ${process.debugPort}`)")
    writeFileSync(
      parent,
      `import { launch } from "${launcher.href}"
      process.execArgv = []
      for (const index of [0, 1, 2]) launch("process", { path: process.argv[2], args: [], index, onEnd() {} })`
    )
    const child = yield* startScript(parent, [worker], { env: { ...process.env, NODE_OPTIONS: flag } })
    expect(yield* child.exit).toBe(0)
    return Array.from(child.output().matchAll(/^port (\d+)/gm), ([, port]) => Number(port)).sort()
  })

it.scopedLive(
  "workers' inspectors take the ports after their parent's",
  () => Effect.map(portsUnder("--inspect-port=41000"), (ports) => expect(ports).toEqual([41001, 41002, 41003])),
  60_000
)

it.scopedLive(
  "workers' inspectors take any port if their parent's did",
  () => Effect.map(portsUnder("--inspect-port=127.0.0.1:0"), (ports) => expect(ports).toEqual([0, 0, 0])),
  60_000
)
