/** Finds the lines of a release's API report that today's lacks. */
import type { OutdatedLines } from "./releases.js"

interface Line {
  readonly entry: string
  readonly declaration: string
  readonly text: string
}

/** A line counts only in its own declaration, since many declarations have a line in common. */
const linesOf = (report: string): Array<Line> =>
  report.split(/^\/\/ /m).flatMap((section) => {
    const [heading = "", ...lines] = section.trimEnd().split("\n")
    const [module, entry = ""] = heading.split(", from ")
    let name = ""
    return lines.map((line) => {
      name = /^(?:export |declare |abstract )*[a-z]+ ([\w$]+)/.exec(line)?.[1] ?? name
      return { entry, declaration: `${module}.${name}`, text: line.trim() }
    })
  })

const keyOf = ({ declaration, entry, text }: Line): string => `${entry} ${declaration} ${text}`

/** Takes one copy of a value out of an array, and tells whether there was one. */
const take = (values: Array<string>, value: string): boolean =>
  values.includes(value) && values.splice(values.indexOf(value), 1).length > 0

export const compareReports = (
  released: string,
  today: string,
  listed: ReadonlyArray<OutdatedLines>
): Array<string> => {
  const kept = linesOf(today).map(keyOf)
  const excused = listed.flatMap(({ declaration, lines }) => lines.map((line) => `${declaration}: ${line.trim()}`))
  const gone = linesOf(released)
    .filter((line) => !take(kept, keyOf(line)))
    .map(({ declaration, text }) => `${declaration}: ${text}`)
    .filter((line) => !take(excused, line))
  return [
    ...gone.map((line) => `gone from api-report.txt: ${line}`),
    ...excused.map((line) => `listed as gone from api-report.txt, but it is not: ${line}`)
  ]
}
