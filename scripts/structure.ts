/** Fails on a cycle of run-time imports, and on an internal export that no other file uses. ESLint checks the arrows. */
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

const importsOf = (path: string, text: string) =>
  Array.from(
    text.matchAll(/^(?:import|export) (type )?(\{[^}]*\}|\* as \w+) from "(\.[^"]*)\.js"/gm),
    ([, type, names = "", target]) => ({ atRunTime: !type, names, target: join(dirname(path), `${target}.ts`) })
  )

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

const used = new Set(users.flatMap(([path, text]) =>
  importsOf(path, text).flatMap(({ names, target }) => {
    const words = names.startsWith("*")
      ? text.matchAll(new RegExp(`${names.slice(5)}\\.(\\w+)`, "g"))
      : names.matchAll(/(\w+)/g)
    return Array.from(words, ([, word]) => `${target} ${word}`)
  })
))
for (const [path, text] of sources) {
  if (!path.includes("/internal/")) continue
  for (const [, name] of text.matchAll(/^export (?:const|function) (\w+)/gm)) {
    if (!used.has(`${path} ${name}`)) problems.push(`${path}: no other file uses ${name}`)
  }
}

for (const problem of problems) console.error(problem)
process.exitCode = problems.length > 0 ? 1 : 0
