/** Compiles a release's examples, and the code in its README and manual, under the options that it had. */
import { spawnSync } from "node:child_process"
import { readFileSync } from "node:fs"
import { filesIn, mirror } from "../mirror.mjs"
import { snippetsOf } from "../snippets.js"

export const compilePrograms = (folder: string): Array<string> => {
  const pages = [
    "README.md",
    ...filesIn(`${folder}/docs`).filter((name) => !name.startsWith("api/")).map((name) => `docs/${name}`)
  ]
  const snippets = pages
    .filter((page) => page.endsWith(".md"))
    .flatMap((page) => snippetsOf(page, readFileSync(`${folder}/${page}`, "utf8"), "v3"))
  const project = { extends: "../tsconfig.base.json", compilerOptions: { noEmit: true }, include: [".", "../examples"] }
  mirror(`${folder}/snippets`, new Map([...snippets, ["tsconfig.json", JSON.stringify(project)]]))
  const { status } = spawnSync("node_modules/.bin/tsc", ["-p", `${folder}/snippets`], { stdio: "inherit" })
  return status === 0 ? [] : ["its examples or its manual no longer compile"]
}
