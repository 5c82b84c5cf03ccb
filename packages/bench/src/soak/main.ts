/** `npm run soak`. */
import { parseArgs } from "node:util"
import { chosen, numeric, refuse } from "../process/flags.js"
import { count, fillIn, machine, mebibytes, number, table } from "../report/document.js"
import { drivers, fewestConnections, type Outcome, soak } from "./run.js"
import { parts, type Plan } from "./script.js"

const usage = `npm run soak -- [flags]
  --drivers A,B      ${drivers.join(", ")}
  --seed N           decides each connection's part and bytes (1)
  --connections N    connections to each driver, in all (1000000)
  --held N           of those, how many stay open throughout (10000)
  --short            12000 connections, 1000 of them held
  --write            put the figures of a full run in docs/reliability.md, if it passes`

const { values } = parseArgs({
  options: {
    drivers: { type: "string" },
    seed: { type: "string" },
    connections: { type: "string" },
    held: { type: "string" },
    short: { type: "boolean" },
    write: { type: "boolean" },
    help: { type: "boolean" }
  }
})
const { short = false, write = false } = values
if (values.help === true) {
  console.log(usage)
  process.exit()
}
if (write && (short || values.drivers !== undefined)) refuse("--write records a long run of both drivers")

const held = Math.floor(numeric("held", values.held, short ? 1000 : 10_000, 0))
const plan: Plan = {
  seed: Math.floor(numeric("seed", values.seed, 1, 0)),
  connections: Math.floor(numeric("connections", values.connections, short ? 12_000 : 1e6, fewestConnections(held))),
  held,
  phases: short ? 4 : 10
}

const range = ({ memory }: Outcome, kind: "live" | "resident"): string => {
  const samples = memory.map((sample) => sample[kind])
  return [samples[0], Math.max(...samples), samples.at(-1)].map((bytes) => mebibytes(bytes ?? NaN)).join(", ")
}

const rows: ReadonlyArray<readonly [string, (outcome: Outcome) => string]> = [
  ["Faults", ({ faults }) => count(faults.length)],
  ["Connections served", ({ server }) => count(server.served)],
  ["Most handlers at once", ({ server }) => count(server.mostAtOnce)],
  ["Replies checked, MiB", ({ clients }) => mebibytes(clients.bytesChecked)],
  ["Stops and starts", ({ server }) => count(server.stops)],
  ["Clients closed at the descriptor limit", ({ clients }) => count(clients.turnedAway)],
  ["Descriptors: before, after", ({ server }) => server.descriptors.join(", ")],
  ["Live memory, MiB: first, most, last", (outcome) => range(outcome, "live")],
  ["Resident memory, MiB: first, most, last", (outcome) => range(outcome, "resident")],
  ["Seconds", ({ seconds }) => number(seconds)],
  ...parts.map((part) => [`Part: ${part}`, ({ clients }: Outcome) => count(clients.parts[part] ?? 0)] as const)
]

const outcomes: Array<Outcome> = []
for (const driver of chosen("drivers", values.drivers, drivers)) outcomes.push(await soak(driver, plan))

const report = `Measured on ${machine()}, with seed ${plan.seed}: ${count(plan.connections)} connections to each `
  + `driver, ${count(held)} of them held throughout.\n\n`
  + table(["", ...outcomes.map(({ driver }) => driver)], rows.map(([name, cell]) => [name, ...outcomes.map(cell)]))
console.log(`\n${report}`)

const faults = outcomes.flatMap(({ driver, faults }) => faults.map((fault) => `${driver}: ${fault}`))
if (faults.length > 0) {
  console.error(`\n${faults.join("\n")}`)
  process.exitCode = 1
} else if (write) fillIn("docs/reliability.md", report)
