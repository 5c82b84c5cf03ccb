// Installs the workspace, unless it already matches the lock file. Needs only Node and npm.
import { spawnSync } from "node:child_process"
import { existsSync, readFileSync } from "node:fs"

const root = new URL("..", import.meta.url)
const read = (path) => existsSync(new URL(path, root)) ? readFileSync(new URL(path, root), "utf8") : undefined

if (read("pnpm-lock.yaml") !== read("node_modules/.pnpm/lock.yaml")) {
  const { status } = spawnSync("npx -y pnpm@10 install --frozen-lockfile", { cwd: root, stdio: "inherit", shell: true })
  process.exitCode = status ?? 1
}
