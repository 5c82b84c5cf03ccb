/**
 * `docs.ts [v3|v4]` compiles the examples, and the code in the README and the manual, against a built package. It also
 * follows the links of those pages.
 */
import { spawnSync } from "node:child_process"
import { existsSync, readFileSync } from "node:fs"
import { dirname, join, resolve } from "node:path"
import { buildOf } from "./builds.mjs"
import { filesIn, mirror } from "./mirror.mjs"
import { snippetsOf } from "./snippets.js"

const { major, root } = buildOf(process.argv)
const manual = filesIn("docs").filter((name) => name.endsWith(".md") && !name.startsWith("api/"))
const pages = ["README.md", "CONTRIBUTING.md", "examples/README.md", ...manual.map((name) => `docs/${name}`)]
const read = (path: string): string => readFileSync(path, "utf8")

const anchorsOf = (path: string): Array<string> =>
  Array.from(
    read(path).matchAll(/^#+ (.*)$/gm),
    ([, title = ""]) => title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
  )

const deadLinksOf = (page: string): Array<string> =>
  [...read(page).replace(/^```[^]*?^```|`[^`\n]*`/gm, "").matchAll(/\]\(([^):#]*)(?:#([^)]*))?\)/g)]
    .filter(([, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page
      return !existsSync(target) || (anchor !== undefined && !anchorsOf(target).includes(anchor))
    })
    .map(([link]) => `${page}: ${link} leads nowhere`)

const deadLinks = major === "v3" ? pages.flatMap(deadLinksOf) : []
for (const link of deadLinks) console.error(link)

// Inside the package's folder, where its name leads to its dist/.
const folder = join(root, "build/snippets")
const project = {
  extends: resolve("tsconfig.base.json"),
  compilerOptions: { noEmit: true },
  include: [".", "../../examples"],
  exclude: major === "v3" ? ["../../examples/**/v4"] : []
}
const snippets = pages.flatMap((page) => snippetsOf(page, read(page), major))
mirror(folder, new Map([...snippets, ["tsconfig.json", JSON.stringify(project)]]))
const { status } = spawnSync("node_modules/.bin/tsc", ["-p", folder], { stdio: "inherit" })
process.exitCode = deadLinks.length > 0 || status !== 0 ? 1 : 0
