// Compiles the source for one major of Effect: `node scripts/build.mjs [v3|v4]`, by default v3.
// Plain JavaScript, since npm runs it when the package is installed from a git URL.
import { spawnSync } from "node:child_process"
import { createRequire } from "node:module"
import { buildOf } from "./builds.mjs"
import { link } from "./link.mjs"

const [major = "v3"] = process.argv.slice(2)
const { project, root } = buildOf(major)
const compiler = createRequire(import.meta.url).resolve("typescript/bin/tsc")

const { status } = spawnSync(process.execPath, [compiler, "-p", project], { stdio: "inherit" })
if (status === 0) link(major, `${root}/dist`)
else process.exitCode = 1
