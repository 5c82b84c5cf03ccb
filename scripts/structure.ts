/**
 * Fails on a cycle of run-time imports, on a circle between folders under `internal/`, and on an internal export that no
 * other file uses. ESLint checks the arrows between packages.
 */
import { existsSync, readdirSync, readFileSync } from "node:fs"
import { dirname, join } from "node:path"

const read = (folder: string): Array<readonly [string, string]> =>
  readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".ts"))
    .map((name) => [join(folder, name), readFileSync(join(folder, name), "utf8")])

const packages = ["core", "node", "testing", "platform"]
const sources = new Map(packages.flatMap((name) => read(`packages/${name}/src`)))
const users = [
  ...sources,
  ...read("test"),
  ...packages.flatMap((name) => existsSync(`packages/${name}/test`) ? read(`packages/${name}/test`) : [])
]
const problems: Array<string> = []

/** The files that a specifier leads to. `#adapters/` leads to one for each major of Effect. */
const targetsOf = (path: string, specifier: string): Array<string> =>
  specifier.startsWith(".")
    ? [join(dirname(path), specifier.replace(/js$/, "ts"))]
    : ["v3", "v4"].map((major) => `${specifier.replace("#adapters", `packages/platform/src/internal/${major}`)}.ts`)

const declared = /^(?:import|export) (type )?(\{[^}]*\}|\*(?: as \w+)?) from "((?:\.|#adapters)[^"]*)"/gm
const loadedLater = /\bimport\("(\.[^"]*\.js)"\)/g

/** A module that is loaded later is in no cycle at run time, and any word of its importer's may name an export of it. */
const importsOf = (path: string, text: string) =>
  [
    ...Array.from(text.matchAll(declared), ([, type, names = "", from = ""]) => ({ atRunTime: !type, names, from })),
    ...Array.from(text.matchAll(loadedLater), ([, from = ""]) => ({ atRunTime: false, names: text, from }))
  ].flatMap(({ from, ...rest }) => targetsOf(path, from).map((target) => ({ ...rest, target })))

const done = new Set<string>()
const visit = (path: string, trail: ReadonlyArray<string>): void => {
  if (trail.includes(path)) problems.push(`import cycle: ${[...trail.slice(trail.indexOf(path)), path].join(" -> ")}`)
  else if (!done.has(path)) {
    for (const { atRunTime, target } of importsOf(path, sources.get(path) ?? "")) {
      if (atRunTime) visit(target, [...trail, path])
    }
    done.add(path)
  }
}
for (const path of sources.keys()) visit(path, [])

/**
 * Type imports count here, and so does a way through public modules. A public module and the one folder that implements
 * it may name each other. At `depth` 1 a folder includes its subfolders; at 2, those are held to the same rule.
 * `v3/socket/` and `v4/socket/` are parts of `socket/`, of which a build has one.
 */
const checkFolders = (depth: number): void => {
  const folder = new RegExp(`^.*?/internal/(?:[^/]+/){${depth}}`)
  const unitOf = (path: string): string => folder.exec(path.replace(/\/internal\/v\d\//, "/internal/"))?.[0] ?? path
  const arrows = new Map<string, Map<string, string>>()
  for (const [path, text] of sources) {
    const from = arrows.get(unitOf(path)) ?? new Map<string, string>()
    for (const { target } of importsOf(path, text)) from.set(unitOf(target), `${path} imports ${target}`)
    arrows.set(unitOf(path), from)
  }
  /** For each unit that `start` leads to, the fewest imports that get there. */
  const waysFrom = (start: string): Map<string, ReadonlyArray<string>> => {
    const ways = new Map<string, ReadonlyArray<string>>([[start, []]])
    for (const [unit, way] of ways) {
      for (const [next, step] of arrows.get(unit) ?? []) if (!ways.has(next)) ways.set(next, [...way, step])
    }
    return ways
  }
  const ways = new Map([...arrows.keys()].filter((unit) => unit.endsWith("/")).map((unit) => [unit, waysFrom(unit)]))
  for (const [one, fromOne] of ways) {
    for (const [other, there] of fromOne) {
      const back = one < other ? ways.get(other)?.get(one) : undefined
      if (back !== undefined) problems.push([`circle between ${one} and ${other}:`, ...there, ...back].join("\n  "))
    }
  }
}
checkFolders(1)
checkFolders(2)

const used = new Set(users.flatMap(([path, text]) =>
  importsOf(path, text).flatMap(({ names, target }) => {
    const words = names.startsWith("* as")
      ? text.matchAll(new RegExp(`${names.slice(5)}\\.(\\w+)`, "g"))
      : names.matchAll(/(\w+)/g)
    return Array.from(words, ([, word]) => `${target} ${word}`)
  })
))
// Of a module that is loaded late, any word in the file that loads it may name an export.
for (const [path, text] of sources) {
  for (const [, target] of text.matchAll(/import\("(\.[^"]*)\.js"\)/g)) {
    for (const [word] of text.matchAll(/\w+/g)) used.add(`${join(dirname(path), `${target}.ts`)} ${word}`)
  }
}
for (const [path, text] of sources) {
  if (!path.includes("/internal/")) continue
  for (const [, name] of text.matchAll(/^export (?:const|function) (\w+)/gm)) {
    if (!used.has(`${path} ${name}`)) problems.push(`${path}: no other file uses ${name}`)
  }
}

for (const problem of problems) console.error(problem)
process.exitCode = problems.length > 0 ? 1 : 0
