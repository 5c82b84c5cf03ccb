/** Which driver `NodeNetwork.layer` picks, whatever stands in the native one's way. */
import { Effect } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Listener } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { copyFileSync, mkdirSync, realpathSync, writeFileSync } from "node:fs"
import { basename, join } from "node:path"
import { socketPath } from "../conformance/harness.js"
import { root } from "../support/processes.js"
import { bundleProgram, folder, run, runtime } from "./launch.js"

const [esm, cjs] = await Promise.all([bundleProgram("choice"), bundleProgram("choice", { format: "cjs" })])

const picks = (driver: string, reason: string | RegExp) => (...args: Parameters<typeof run>) =>
  Effect.scoped(Effect.map(run(...args), ({ exit, output }) => {
    const report: unknown = JSON.parse(/^\{.*\}$/m.exec(output)?.[0] ?? JSON.stringify(output))
    expect([exit, report]).toEqual([0, {
      driver,
      reason: expect.stringMatching(reason) as unknown,
      tcp: "works",
      udp: "works"
    }])
  }))

/** A copy of a bundle, beside a koffi made of `source`, or none. */
const beside = (bundle: string, source?: string) => {
  const app = folder({ koffi: false })
  const koffi = join(app, "node_modules/koffi")
  if (source !== undefined) {
    mkdirSync(koffi)
    writeFileSync(join(koffi, "package.json"), JSON.stringify({ name: "koffi", type: "module", main: "index.js" }))
    writeFileSync(join(koffi, "index.js"), source)
  }
  copyFileSync(bundle, join(app, basename(bundle)))
  return join(app, basename(bundle))
}

for (const [format, bundle] of [["esm", esm], ["cjs", cjs]] as const) {
  describe(`a program bundled as ${format}`, () => {
    it.live("has the native driver if koffi is left out of it and installed", () =>
      picks("native", `^this is ${runtime} \\d`)(bundle))

    it.live("has the portable one if koffi is missing", () => picks("portable", "koffi did not load")(beside(bundle)))

    it.live("has the portable one if koffi was bundled without its binary", () =>
      Effect.flatMap(
        Effect.promise(() => bundleProgram("choice", { format, external: [], minify: true }, folder({ koffi: false }))),
        picks("portable", "koffi did not load")
      ))
  })
}

describe("the portable driver stands in if koffi throws", () => {
  const real = JSON.stringify(realpathSync(join(root, "node_modules/koffi/index.js")))
  const but = (member: string) => `export * from ${real}; export const ${member}`
  const broken = "() => { throw new Error('broken') }"
  const cases = {
    "as it is imported": `(${broken})()`,
    "as it opens libc": but(`load = ${broken}`),
    "as it binds a function": but(`load = () => ({ func: ${broken} })`),
    "as it maps errno": but(`view = ${broken}`)
  }
  for (const [when, source] of Object.entries(cases)) {
    it.live(when, () => picks("portable", "broken")(beside(esm, source)))
  }

  it.live("as it starts to watch, which only Node asks of it", () =>
    (runtime === "Node" ? picks("portable", "broken") : picks("native", "koffi loaded"))(
      beside(esm, but(`node = { poll: ${broken} }`))
    ))
})

describe("under the runtime's permissions", () => {
  const has = (flag: string) => process.allowedNodeEnvironmentFlags.has(flag)
  const nodeLimitsNetwork = runtime === "Node" && has("--allow-net")
  const sandbox = [has("--permission") ? "--permission" : "--experimental-permission", "--allow-fs-read=*"]

  it.live("a ban on native code leads to the portable driver", () =>
    picks("portable", "koffi did not load")(esm, [], {
      permissions: {
        Node: [...sandbox, ...nodeLimitsNetwork ? ["--allow-net"] : []],
        Bun: ["--no-addons"],
        Deno: ["--allow-net", "--allow-read", "--allow-env"]
      }[runtime]
    }))

  it.live("a ban on the network, where there is one, holds for the native driver too, and is a typed error", () =>
    Effect.gen(function*() {
      const listener = yield* Listener.listen(["127.0.0.1:0", `unix:${yield* socketPath}`])
      const permissions = {
        Node: [...sandbox, "--allow-fs-write=*", "--allow-addons"],
        Bun: [],
        Deno: ["--allow-ffi", "--allow-read", "--allow-env"]
      }[runtime]
      const banned = yield* Effect.promise(() => bundleProgram("banned"))
      const { exit, output } = yield* run(banned, (yield* listener.addresses).map(String), { permissions })
      const expected = nodeLimitsNetwork || runtime === "Deno" ? "PermissionDenied." : "works."
      expect([exit, output.match(/^\w+\.$/gm)], output).toEqual([0, Array(5).fill(expected)])
    }).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer)))

  it.live("the permissions that the manual lists are enough for the native driver", () =>
    picks("native", "koffi loaded")(esm, [], {
      permissions: {
        Node: [...sandbox, "--allow-addons", ...nodeLimitsNetwork ? ["--allow-net"] : []],
        Bun: [],
        Deno: ["--allow-net", "--allow-ffi", "--allow-read", "--allow-env"]
      }[runtime]
    }))
})

it.live("a worker thread has the native driver on Node, and elsewhere is told why not", () =>
  (runtime === "Node" ? picks("native", "koffi loaded") : picks("portable", `on ${runtime} .* main thread`))(esm, [
    "thread"
  ]))

it.live("worker processes have the native driver, share a port, and end with their parent's scope", () =>
  Effect.scoped(Effect.gen(function*() {
    expect(yield* run(yield* Effect.promise(() => bundleProgram("workers")))).toEqual({ exit: 0, output: "served\n" })
  })))
