// Writes the tarball of each built package to build/. With --branch it also commits the one for Effect 4 to a branch.
import { execFileSync } from "node:child_process"
import { readdirSync, rmSync } from "node:fs"
import { resolve } from "node:path"
import { parseArgs } from "node:util"
import { builds } from "./builds.mjs"

const { values } = parseArgs({ options: { branch: { type: "boolean" } } })
const run = (command, ...args) => execFileSync(command, args, { stdio: ["ignore", "inherit", "inherit"] })

for (const name of readdirSync("build")) if (/^effect-sockets-.*\.tgz$/.test(name)) rmSync(`build/${name}`)
run("node_modules/.bin/tsx", "scripts/api.ts", "v4", "--reference")

for (const { major, manifest, root } of builds) {
  run("npm", "pack", resolve(root), "--ignore-scripts", "--loglevel=warn", "--pack-destination", "build")
  if (major === "v4" && values.branch) {
    run(process.execPath, "scripts/branch.mjs", `build/${manifest.name}-${manifest.version}.tgz`)
  }
}
