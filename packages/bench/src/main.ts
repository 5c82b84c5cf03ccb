/** `npm run bench`. */
import { writeFileSync } from "node:fs"
import { parseArgs } from "node:util"
import { cases } from "./cases.js"
import type { Figure } from "./figure.js"
import type { Figures } from "./figures.js"
import { type CaseResult, measure, memoryRounds, type Settings } from "./measure.js"
import { start } from "./process/child.js"
import { chosen, numeric, refuse } from "./process/flags.js"
import { fromSource, inRepository, script } from "./process/paths.js"
import { chart } from "./report/chart.js"
import { count, fillIn, machine } from "./report/document.js"
import { caseTable, figureTable, targetTable } from "./report/tables.js"
import { effect4Versions, installedVersion, installEffect4 } from "./servers/launch.js"

const standAlone = ["simulation", "ignore-list"] as const
const caseNames = [...cases.map(({ name }) => name), ...standAlone]
const contenderNames = [...new Set(cases.flatMap(({ contenders }) => contenders.map(({ name }) => name)))]

const usage = `npm run bench -- [flags]
  --cases A,B        ${caseNames.join(", ")}
  --contenders A,B   ${contenderNames.join(", ")}
  --rounds N         fresh servers for each contender (5), and a third as many for memory
  --seconds N        measured load in each round (0.75)
  --warm-up N        seconds of load before that (1)
  --idle N           idle connections, where a case has them (10000)
  --cpu-prof         write each server's profile to build/profiles
  --node-flag=FLAG   pass a flag to each server's Node; may be repeated
  --wrap COMMAND     run each server under a command, such as "strace -c -f"
  --quick            one short round, only to see that everything works
  --write            put a full run's results in docs/performance.md`

const { values } = parseArgs({
  options: {
    "cases": { type: "string" },
    "contenders": { type: "string" },
    "rounds": { type: "string" },
    "seconds": { type: "string" },
    "warm-up": { type: "string" },
    "idle": { type: "string" },
    "cpu-prof": { type: "boolean" },
    "node-flag": { type: "string", multiple: true },
    "wrap": { type: "string" },
    "quick": { type: "boolean" },
    "write": { type: "boolean" },
    "help": { type: "boolean" }
  }
})
const { quick = false, write = false } = values
if (values.help === true) {
  console.log(usage)
  process.exit()
}
if (write && fromSource) refuse("--write needs the compiled benchmark, since tsx slows the servers")
if (write && Object.keys(values).some((flag) => !["write", "rounds", "seconds", "warm-up"].includes(flag))) {
  refuse("--write records a full run, and goes only with --rounds, --seconds and --warm-up")
}

const settings: Settings = {
  rounds: Math.floor(numeric("rounds", values.rounds, quick ? 1 : 5, 1)),
  seconds: numeric("seconds", values.seconds, quick ? 0.2 : 0.75, 0.01),
  warmUp: numeric("warm-up", values["warm-up"], quick ? 0.1 : 1, 0),
  idle: Math.floor(numeric("idle", values.idle, quick ? 500 : 10_000, 1)),
  profile: values["cpu-prof"] ?? false,
  flags: values["node-flag"],
  wrapper: values.wrap?.split(/ +/)
}
const wantedCases = chosen("cases", values.cases, caseNames)
const wantedContenders = chosen("contenders", values.contenders, contenderNames)
const selected = cases
  .map((work) => ({ ...work, contenders: work.contenders.filter(({ name }) => wantedContenders.includes(name)) }))
  .filter(({ contenders, name }) => wantedCases.includes(name) && contenders.length > 0)

if (selected.some(({ contenders }) => contenders.some(({ library }) => library === "effect4"))) installEffect4()

const conditions = `Measured on ${machine()}, with effect ${installedVersion("effect")} and @effect/platform-node `
  + `${installedVersion("@effect/platform-node")}. Effect 4 is ${effect4Versions().effect}, on Node `
  + `${effect4Versions().node}. Rounds: ${settings.rounds}, each of ${settings.seconds} s after ${settings.warmUp} s `
  + `to warm up; for memory, ${memoryRounds(settings)}. Idle connections: ${count(settings.idle)}.`
console.log(`${conditions}\n`)

const results: Array<CaseResult> = []
for (const work of selected) {
  const result = await measure(work, settings)
  results.push(result)
  console.log(`${caseTable(result)}\n`)
}

const figures: Array<Figure> = []
for (const name of standAlone.filter((name) => wantedCases.includes(name))) {
  const child = start<Figures>(script("figures"))
  figures.push(...await child.call("measure", name, quick))
  await child.stop()
}
if (figures.length > 0) console.log(`${figureTable(figures)}\n`)
if (results.length > 0) console.log(targetTable(results))

if (write) {
  writeFileSync(inRepository("docs/performance.svg"), chart(results))
  const picture = "![Each server's cost in each case](performance.svg)"
  const sections = [conditions, picture, targetTable(results), ...results.map(caseTable), figureTable(figures)]
  fillIn("docs/performance.md", sections.join("\n\n"))
}
