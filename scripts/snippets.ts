/** The code in the README and the manual, as files for the compiler. */

/**
 * The blocks of a page that are for a major, by file name. A block that opens with `ts` is for both, and one that opens
 * with `ts effect3` or `ts effect4` for that one. Each page has a folder, in which a block can import another whose first
 * line names it, as `// server.ts` does. A later block of the same name is `2.server.ts`.
 */
export const snippetsOf = (page: string, text: string, major: "v3" | "v4"): Array<[name: string, code: string]> => {
  const names: Array<string> = []
  return [...text.matchAll(/^```ts\b ?(.*)\n([^]*?)^```/gm)].flatMap(({ 1: mark = "", 2: code = "", index }) => {
    if (!["", "effect3", "effect4"].includes(mark)) throw new Error(`${page}: "${mark}" is not effect3 or effect4`)
    if (mark !== "" && mark !== major.replace("v", "effect")) return []
    // Padded, so that an error's line number is the page's.
    const padding = text.slice(0, index).replace(/[^\n]/g, "")
    const name = /^\/\/ ([\w.-]+\.ts)\n/.exec(code)?.[1] ?? `${padding.length}.ts`
    names.push(name)
    const version = names.filter((other) => other === name).length
    return [[
      `${page.replace(/\.md$/, "")}/${version > 1 ? `${version}.` : ""}${name}`,
      `${padding}\n${code}export {}\n`
    ]]
  })
}
