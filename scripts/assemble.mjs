// Puts around the Effect 4 build what the root has around the Effect 3 one. `api.ts v4` adds the API reference.
import { copyFileSync, existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs"
import { resolve } from "node:path"
import { filesIn, mirror } from "./mirror.mjs"

const contentsOf = (folder, keep) =>
  filesIn(folder).filter(keep).map((file) => [file, readFileSync(`${folder}/${file}`, "utf8")])

export const assemble = ({ manifest, root }) => {
  writeFileSync(`${root}/package.json`, `${JSON.stringify(manifest, null, 2)}\n`)
  for (const file of ["README.md", "LICENSE"]) copyFileSync(file, `${root}/${file}`)
  const isReference = (file) => file.startsWith("api/")
  const pages = [...contentsOf("docs", (file) => !isReference(file)), ...contentsOf(`${root}/docs`, isReference)]
  mirror(`${root}/docs`, new Map(pages))
  mirror(`${root}/examples`, new Map(contentsOf("examples", (file) => /\.(ts|md)$/.test(file) && !/\bv3\b/.test(file))))
  // Code in this folder then finds Effect 4, and itself by its name, as it would once installed.
  if (!existsSync(`${root}/node_modules`)) {
    symlinkSync(resolve("packages/effect/v4/node_modules"), `${root}/node_modules`, "junction")
  }
}
