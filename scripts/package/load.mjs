// Runs in a project that has installed the package. It imports every path of the exports map, then every other file,
// and writes paths.ts, which gives the compiler the same paths. `load.mjs PATTERN` is for a project without the optional
// peers: it imports only paths, and leaves out those that match.
import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import { resolve } from "node:path"
import process from "node:process"
import { pathToFileURL } from "node:url"

const root = "node_modules/effect-sockets"
const [skipped] = process.argv.slice(2)
const { exports } = JSON.parse(readFileSync(`${root}/package.json`, "utf8"))

const expand = ([path, target]) =>
  path.endsWith("*")
    ? readdirSync(`${root}/${target.default.replace("*.js", "")}`)
      .filter((file) => file.endsWith(".js"))
      .map((file) => path.replace("*", file.slice(0, -3)))
    : [path]

const paths = Object.entries(exports)
  .filter(([, target]) => target?.default !== undefined)
  .flatMap(expand)
  .map((path) => path.replace(".", "effect-sockets"))
  .filter((path) => !skipped || !new RegExp(skipped).test(path))
for (const path of paths) await import(path)

const files = skipped ? [] : readdirSync(`${root}/dist`, { recursive: true }).filter((file) => file.endsWith(".js"))
for (const file of files) await import(pathToFileURL(resolve(root, "dist", file)).href)

writeFileSync("paths.ts", paths.map((path, index) => `export * as m${index} from "${path}"\n`).join(""))
console.log(`${paths.length} import paths and ${files.length} files load`)
