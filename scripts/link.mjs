// Turns the compiler's output into a package's dist/. It resolves the specifiers, and joins the modules. In the
// declarations it puts Effect's own types back, so that a user never meets packages/effect.
import { existsSync, readFileSync } from "node:fs"
import { posix } from "node:path"
import { bundle } from "./bundle.mjs"
import { filesIn, mirror } from "./mirror.mjs"

const { dirname, join, relative } = posix
const read = (path) => readFileSync(path, "utf8")
const specifiers = /((?:from|import) ?\(?")([^"\n]+)(?=")/g

/** Where a file, given from packages/, lies in dist/. */
const placeOf = (path) => path.replace(/^(\w+)\/src\//, "$1/").replace(/^effect\/v\d\//, "effect/")

/** The file of ours, from packages/, that a specifier leads to, if any. */
const targetOf = (major, importer, specifier) => {
  if (specifier.startsWith(".")) return join(dirname(importer), specifier)
  const [, alias, name] = /^#(effect|adapters)\/(.*)$/.exec(specifier) ?? []
  const folders = { effect: [`effect/${major}/names`, `effect/${major}`], adapters: [`platform/src/internal/${major}`] }
  return folders[alias]?.map((folder) => `${folder}/${name}.js`).find((path) =>
    existsSync(`packages/${path.replace(/js$/, "ts")}`)
  )
}

/** The module of Effect's that `#effect/Name` stands for. */
const originalOf = (major, name) => {
  const alias = `packages/effect/${major}/names/${name}.ts`
  return (existsSync(alias) && /^export \* from "(.*)"/m.exec(read(alias))?.[1]) || `effect/${name}`
}

const inEffectsOwnWords = (major, declarations) => {
  const words = JSON.parse(read(`packages/effect/${major}/declarations.json`))
  let text = declarations.replace(
    /(?<![\w.`])([A-Z]\w*\.[A-Z]\w*)(<[\w, ]*>)?/g,
    (whole, name, parameters = "") => words[whole] ?? (words[name] ?? name) + parameters
  )
  // A type that is imported by its name may live in another module.
  text = text.replace(/(?<=^import type \{ (\w+) \} from "#effect\/)\w+/gm, (module, name) => {
    const [home, word] = words[`${module}.${name}`]?.split(".") ?? []
    return word === name ? home : module
  })
  const uses = (name) => new RegExp(`(?<![\\w.])${name}\\.[A-Z]`).test(text.replace(/\/\*[^]*?\*\//g, ""))
  text = text.replace(/^import (?:type )?\* as (\w+) from "#effect\/.*\n/gm, (line, name) => uses(name) ? line : "")
  for (const name of new Set(Object.values(words).map((word) => word.split(".")[0]))) {
    if (uses(name) && !text.includes(`* as ${name} from`)) text += `import type * as ${name} from "effect/${name}";\n`
  }
  return text.replace(/"#effect\/([A-Z]\w*)"/g, (_, name) => `"${originalOf(major, name)}"`)
}

/** The declaration files that users can import, and those that they lead to. */
const neededDeclarations = (files) => {
  const needed = new Set([...files.keys()].filter((path) => /^(?!effect\/)(\w+|.*\/released)\/\w+\.d\.ts$/.test(path)))
  for (const path of needed) {
    for (const [, , specifier] of files.get(path)?.matchAll(specifiers) ?? []) {
      if (specifier.startsWith(".")) needed.add(join(dirname(path), specifier.replace(/\.js$/, ".d.ts")))
    }
  }
  return needed
}

export const link = async (major, folder) => {
  const files = new Map()
  for (const file of filesIn(`build/${major}`)) {
    // The compiler leaves the output of a file that has since gone, or that only the other major now uses.
    if (!/\.(js|ts)$/.test(file) || !existsSync(`packages/${file.replace(/\.(js|d\.ts)$/, ".ts")}`)) continue
    if (/\/v\d\//.test(file) && !file.includes(`/${major}/`)) continue
    // For a type that it infers, the compiler may spell out a path into Effect's package.
    const compiled = read(`build/${major}/${file}`).replace(
      /"[^"\n]*node_modules\/effect\/dist\/(?:dts\/)?([\w/]+)(?:\.d|\.js|\.ts)*"/g,
      "\"effect/$1\""
    )
    const text = (/^\w+\/src\/.*\.d\.ts$/.test(file) ? inEffectsOwnWords(major, compiled) : compiled).replace(
      specifiers,
      (_, start, specifier) => {
        const target = targetOf(major, file, specifier)
        if (target === undefined) return start + specifier.replace(/^#effect\//, "effect/")
        return start + relative(dirname(placeOf(file)), placeOf(target)).replace(/^(?!\.)/, "./")
      }
    )
    files.set(placeOf(file), text)
  }
  const needed = neededDeclarations(files)
  const code = await bundle(new Map([...files].filter(([path]) => path.endsWith(".js"))))
  mirror(folder, new Map([...code, ...[...files].filter(([path]) => needed.has(path))]))
}
