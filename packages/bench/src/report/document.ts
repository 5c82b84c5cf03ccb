/** Markdown for the pages that a run fills in. */
import { readFileSync, writeFileSync } from "node:fs"
import * as Os from "node:os"
import { inRepository } from "../process/paths.js"

/** A number with three significant digits, or all of its whole ones. */
export const number = (value: number): string =>
  Math.abs(value) >= 99.95 ? Math.round(value).toLocaleString("en-US") : value.toPrecision(3)

export const count = (value: number): string => value.toLocaleString("en-US")

export const mebibytes = (bytes: number): string => number(bytes / 2 ** 20)

/** A table, padded so that it also reads well in a terminal. */
export const table = (head: ReadonlyArray<string>, rows: ReadonlyArray<ReadonlyArray<string>>): string => {
  const widths = head.map((_, column) => Math.max(...[head, ...rows].map((row) => row[column]?.length ?? 0)))
  return [head, widths.map((width) => "-".repeat(width)), ...rows]
    .map((row) => `| ${widths.map((width, column) => (row[column] ?? "").padEnd(width)).join(" | ")} |`)
    .join("\n")
}

export const machine = (): string =>
  `${Os.cpus()[0]?.model.trim() ?? "an unknown processor"} (${Os.arch()}), ${Os.availableParallelism()} cores, `
  + `${Math.round(Os.totalmem() / 2 ** 30)} GiB, ${Os.type()} ${
    Os.release().split("-")[0]
  }, Node ${process.versions.node}`

/** Replaces what stands between `<!-- NAME -->` and `<!-- end of NAME -->` in a page. */
export const fillIn = (page: string, content: string, name = "measured"): void => {
  const path = inRepository(page)
  const text = readFileSync(path, "utf8")
  const section = new RegExp(`(?<=<!-- ${name} -->\\n)[^]*(?=<!-- end of ${name} -->)`)
  if (!section.test(text)) throw new Error(`${page} has no place for the figures`)
  writeFileSync(path, text.replace(section, () => `\n${content}\n\n`))
}
