/** Takes a release's files out of git history. */
import { execFileSync, spawnSync } from "node:child_process"
import { mkdirSync, rmSync } from "node:fs"
import type { Release } from "./releases.js"

/** Writes the release's tree where `effect-sockets` is today's built package, and gives that folder. */
export const extract = ({ commit, version }: Release): string => {
  if (spawnSync("git", ["cat-file", "-e", `${commit}^{commit}`]).status !== 0) {
    console.error(`Release ${version} is commit ${commit}, which is not here. If this clone is shallow:`)
    console.error("  git fetch --unshallow")
    process.exit(1)
  }
  const folder = `build/released/${version}`
  rmSync(folder, { recursive: true, force: true })
  mkdirSync(folder, { recursive: true })
  // Without its manifest and its source, the release can find no package of that name but today's.
  const paths = ["README.md", "api-report.txt", "tsconfig.base.json", "docs", "examples", "test"]
  const input = execFileSync("git", ["archive", commit, ...paths], { maxBuffer: Infinity })
  execFileSync("tar", ["-x", "-C", folder], { input })
  return folder
}
