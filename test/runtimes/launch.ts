/** Programs on the runtime that runs the tests. They are bundled, since only Node can load the source as it is. */
import { Effect } from "#effect"
import { afterAll } from "@effect/vitest"
import { build, type BuildOptions, type OnResolveResult, type Plugin } from "esbuild"
import type { SpawnOptions } from "node:child_process"
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { sourceOf } from "../../vitest.shared.js"
import { root, start } from "../support/processes.js"

export const runtime = "bun" in process.versions ? "Bun" : "deno" in process.versions ? "Deno" : "Node"

const compilerPaths: Plugin = {
  name: "compiler-paths",
  setup: (bundler) => {
    const found = new Map<string, Promise<OnResolveResult> | undefined>()
    bundler.onResolve({ filter: /^[#@e]/ }, ({ kind, path }) => {
      if (found.has(path)) return found.get(path)
      const file = sourceOf(path)
      return found.set(path, file === undefined ? undefined : bundler.resolve(file, { kind, resolveDir: root })).get(
        path
      )
    })
  }
}

const directory = realpathSync(mkdtempSync(join(tmpdir(), "sockets-")))
afterAll(() => rmSync(directory, { recursive: true, force: true }))

/** A new folder outside the repository, in which no package can be found but, if asked for, koffi. */
export const folder = ({ koffi }: { readonly koffi: boolean }) => {
  const path = mkdtempSync(join(directory, "app-"))
  mkdirSync(join(path, "node_modules"))
  if (koffi) symlinkSync(realpathSync(join(root, "node_modules/koffi")), join(path, "node_modules/koffi"))
  return path
}

/** Bundles a program, by default as the manual says: with koffi left out, and installed beside it. */
export const bundle = async (options: BuildOptions, into = folder({ koffi: true })) => {
  const outfile = join(into, options.format === "cjs" ? "main.cjs" : "main.mjs")
  const defaults: BuildOptions = { format: "esm", external: ["koffi"], logLevel: "silent", absWorkingDir: root }
  await build({ ...defaults, ...options, bundle: true, platform: "node", outfile, plugins: [compilerPaths] })
  return outfile
}

export const bundleProgram = (name: string, options: BuildOptions = {}, into?: string) =>
  bundle({ entryPoints: [`test/runtimes/programs/${name}.ts`], ...options }, into)

const subcommand = { Node: [], Bun: ["--no-install"], Deno: ["run", "--no-prompt", "--node-modules-dir=manual"] }

/** Starts a bundle. Without `permissions` it may do anything. */
export const launch = (
  file: string,
  args: ReadonlyArray<string> = [],
  { permissions = runtime === "Deno" ? ["-A"] : [], ...options }: SpawnOptions & { permissions?: Array<string> } = {}
) =>
  start(process.execPath, [...subcommand[runtime], ...permissions, file, ...args], {
    cwd: join(file, ".."),
    ...options
  })

/** How a bundle ends, and what it has printed by then. */
export const run = (...args: Parameters<typeof launch>) =>
  Effect.flatMap(launch(...args), (child) => Effect.map(child.exit, (exit) => ({ exit, output: child.output() })))
