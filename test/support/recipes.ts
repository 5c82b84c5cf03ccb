/** The manual's code as modules, so that a test runs what the page prints. */
import { Effect } from "#effect"
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { root } from "./processes.js"

/** A folder inside the repository, where imports can be resolved. It goes with the scope. */
export const scratch = Effect.acquireRelease(
  Effect.sync(() => {
    mkdirSync(join(root, "build"), { recursive: true })
    return mkdtempSync(join(root, "build/recipe-"))
  }),
  (folder) => Effect.sync(() => rmSync(folder, { recursive: true }))
)

/** Imports the first block of a page that holds `mark`, after putting each value of `edits` in place of its key. */
export const recipe = <Exports>(page: string, mark: string, edits: Record<string, string> = {}) =>
  Effect.scoped(Effect.gen(function*() {
    const blocks = readFileSync(join(root, page), "utf8").matchAll(/^```ts\b.*\n([^]*?)^```/gm)
    let code = Array.from(blocks, ([, block = ""]) => block).find((block) => block.includes(mark))
    if (code === undefined) return yield* Effect.die(`${page} has no block with ${mark}`)
    for (const [from, to] of Object.entries(edits)) {
      if (!code.includes(from)) return yield* Effect.die(`${page}: the block with ${mark} has no ${from}`)
      code = code.replaceAll(from, to)
    }
    const file = join(yield* scratch, "recipe.ts")
    writeFileSync(file, code)
    return yield* Effect.promise(() => import(file) as Promise<Exports>)
  }))
