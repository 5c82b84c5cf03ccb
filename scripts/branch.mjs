// `branch.mjs TARBALL` commits a package to the branch effect-4 of the repository that it is run in, so that the package
// installs from a git URL. The work tree and the index are left alone.
import { execFileSync, spawnSync } from "node:child_process"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { basename, join } from "node:path"

const branch = "effect-4"
const [tarball] = process.argv.slice(2)
const scratch = mkdtempSync(join(tmpdir(), "effect-sockets-"))
const env = { ...process.env, GIT_INDEX_FILE: join(scratch, "index") }

const git = (...args) =>
  execFileSync("git", args, { env, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] }).trim()
const ask = (...args) => spawnSync("git", args, { encoding: "utf8" }).stdout.trim()
const find = (revision) => ask("rev-parse", "--quiet", "--verify", revision)

try {
  execFileSync("tar", ["-xzf", tarball, "-C", scratch])
  const gitDir = git("rev-parse", "--absolute-git-dir")
  git("-C", join(scratch, "package"), "--git-dir", gitDir, "--work-tree", ".", "add", "--all", "--force")
  const tree = git("write-tree")

  // On top of the last package, so that a lock file's commit stays reachable.
  const parent = find(`refs/heads/${branch}`) || find(`refs/remotes/origin/${branch}`)
  const source = find("HEAD")
  const message = `Package ${basename(tarball, ".tgz")}${source && `, from ${source}`}`
  const identity = ask("var", "GIT_COMMITTER_IDENT") ? [] : ["-c", "user.name=effect-sockets", "-c", "user.email="]
  const commit = parent && find(`${parent}^{tree}`) === tree
    ? parent
    : git(...identity, "commit-tree", tree, "-m", message, ...parent ? ["-p", parent] : [])
  // Unlike update-ref, this refuses a branch that is checked out.
  git("branch", "--force", branch, commit)
  console.log(`${branch} is at ${commit}`)
} finally {
  rmSync(scratch, { recursive: true, force: true })
}
