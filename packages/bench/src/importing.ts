/** What it costs to import the library, on top of Effect. */
import { execFileSync } from "node:child_process"
import type { Figure } from "./figure.js"
import { inRepository } from "./process/paths.js"
import { median } from "./report/tables.js"
import { type Major, on } from "./servers/launch.js"

const program = `
  const millis = () => (process.cpuUsage().user + process.cpuUsage().system) / 1000
  const start = millis()
  await import("effect")
  const between = millis()
  await import("effect-sockets")
  await import("effect-sockets/node")
  console.log(JSON.stringify([between - start, millis() - between]))
`

export const measureImports = (major: Major, rounds: number): ReadonlyArray<Figure> => {
  const options = { cwd: on(major, inRepository("")), encoding: "utf8" } as const
  const runs = Array.from(
    { length: rounds },
    () => JSON.parse(execFileSync(process.execPath, ["--input-type=module", "-e", program], options)) as Array<number>
  )
  return ["`effect`", "`effect-sockets` and `effect-sockets/node` after it"].map((what, index) => ({
    what: `CPU to import ${what}`,
    value: median(runs.map((run) => run[index] ?? NaN)),
    unit: "ms"
  }))
}
