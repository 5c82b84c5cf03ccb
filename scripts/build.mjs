// Compiles the source for one major of Effect: `node scripts/build.mjs [v3|v4]`, by default v3.
// Plain JavaScript, since npm runs it when the package is installed from a git URL.
import { spawnSync } from "node:child_process"
import { createRequire } from "node:module"
import { assemble } from "./assemble.mjs"
import { buildOf } from "./builds.mjs"
import { link } from "./link.mjs"

const build = buildOf(process.argv)
const compiler = createRequire(import.meta.url).resolve("typescript/bin/tsc")

const { status } = spawnSync(process.execPath, [compiler, "-p", build.project], { stdio: "inherit" })
if (status !== 0) process.exit(1)
await link(build.major, `${build.root}/dist`)
if (build.major === "v4") assemble(build)
