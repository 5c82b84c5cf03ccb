// Compiles the source for one major of Effect: `node scripts/build.mjs [v3|v4] [folder]`, by default v3 into dist/.
// Plain JavaScript, since npm runs it when the package is installed from a git URL.
import { spawnSync } from "node:child_process"
import { createRequire } from "node:module"
import { link } from "./link.mjs"

const [major = "v3", folder = "dist"] = process.argv.slice(2)
const project = major === "v3" ? "tsconfig.build.json" : `tsconfig.build.${major}.json`
const compiler = createRequire(import.meta.url).resolve("typescript/bin/tsc")

const { status } = spawnSync(process.execPath, [compiler, "-p", project], { stdio: "inherit" })
if (status === 0) link(major, folder)
else process.exitCode = 1
