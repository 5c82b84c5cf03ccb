// Runs in a project that has installed the package. It imports every path of the exports map, then every other file,
// and writes paths.ts, which gives the compiler the same paths. `load.mjs PATTERN` leaves out what matches.
import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import { resolve } from "node:path"
import process from "node:process"
import { pathToFileURL } from "node:url"

const root = "node_modules/effect-sockets"
const wanted = (path) => process.argv[2] === undefined || !new RegExp(process.argv[2]).test(path)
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
  .filter(wanted)
for (const path of paths) await import(path)

const files = readdirSync(`${root}/dist`, { recursive: true }).filter((file) => file.endsWith(".js") && wanted(file))
for (const file of files) await import(pathToFileURL(resolve(root, "dist", file)).href)

writeFileSync("paths.ts", paths.map((path, index) => `export * as m${index} from "${path}"\n`).join(""))
console.log(`${paths.length} import paths and ${files.length} files load`)
