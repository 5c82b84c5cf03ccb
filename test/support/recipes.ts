/** The manual's code as modules, so that a test runs what the page prints. */
import { Effect } from "#effect"
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { root } from "./processes.js"

/** Imports the first block of a page that holds `mark`, after putting each value of `edits` in place of its key. */
export const recipe = <Exports>(page: string, mark: string, edits: Record<string, string> = {}) =>
  Effect.promise(async () => {
    const blocks = readFileSync(join(root, page), "utf8").matchAll(/^```ts\b.*\n([^]*?)^```/gm)
    let code = Array.from(blocks, ([, block = ""]) => block).find((block) => block.includes(mark))
    if (code === undefined) throw new Error(`${page} has no block with ${mark}`)
    for (const [from, to] of Object.entries(edits)) {
      if (!code.includes(from)) throw new Error(`${page}: the block with ${mark} has no ${from}`)
      code = code.replaceAll(from, to)
    }
    // Inside the repository, where its imports can be resolved.
    mkdirSync(join(root, "build"), { recursive: true })
    const folder = mkdtempSync(join(root, "build/recipe-"))
    try {
      writeFileSync(join(folder, "recipe.ts"), code)
      return await import(join(folder, "recipe.ts")) as Exports
    } finally {
      rmSync(folder, { recursive: true })
    }
  })
