/** Compiles every `ts` block of the README and the manual against the built package, and follows their links. */
import { spawnSync } from "node:child_process"
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { basename, dirname, join } from "node:path"

const folder = "build/snippets"
const pages = ["README.md", ...readdirSync("docs").filter((name) => name.endsWith(".md")).map((name) => `docs/${name}`)]

const anchorsOf = (path: string): Array<string> =>
  Array.from(
    readFileSync(path, "utf8").matchAll(/^#+ (.*)$/gm),
    ([, title = ""]) => title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
  )

rmSync(folder, { recursive: true, force: true })
mkdirSync(folder, { recursive: true })
let broken = false

for (const page of pages) {
  const text = readFileSync(page, "utf8")
  for (const { 1: code, index } of text.matchAll(/^```ts\n([^]*?)^```/gm)) {
    // Padded, so that an error's line number is the page's.
    const padding = text.slice(0, index).replace(/[^\n]/g, "")
    writeFileSync(join(folder, `${basename(page, ".md")}-${padding.length}.ts`), `${padding}\n${code}export {}\n`)
  }
  for (
    const [link, path, anchor] of text.replace(/^```[^]*?^```|`[^`\n]*`/gm, "").matchAll(
      /\]\(([^):#]*)(?:#([^)]*))?\)/g
    )
  ) {
    const target = path ? join(dirname(page), path) : page
    if (existsSync(target) && (anchor === undefined || anchorsOf(target).includes(anchor))) continue
    console.error(`${page}: ${link} leads nowhere`)
    broken = true
  }
}

const compilerOptions = { noEmit: true }
writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ extends: "../../tsconfig.base.json", compilerOptions }))
const { status } = spawnSync("node_modules/.bin/tsc", ["-p", folder], { stdio: "inherit" })
process.exitCode = broken || status !== 0 ? 1 : 0
