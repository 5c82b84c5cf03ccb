/** `npm run bench`. */
import { parseArgs } from "node:util"
import { cases } from "./cases.js"
import type { Figure } from "./figure.js"
import type { Figures } from "./figures.js"
import { measureImports } from "./importing.js"
import { type CaseResult, measure, memoryRounds, type Settings } from "./measure.js"
import { start } from "./process/child.js"
import { chosen, numeric, refuse } from "./process/flags.js"
import { fromSource, script } from "./process/paths.js"
import { count, fillIn, machine } from "./report/document.js"
import { caseTable, figureTable } from "./report/tables.js"
import { effectVersion, on, prepareEffect4 } from "./servers/launch.js"

const standAlone = ["simulation", "ignore-list"] as const
const caseNames = [...cases.map(({ name }) => name), "import", ...standAlone]
const contenderNames = [...new Set(cases.flatMap(({ contenders }) => contenders.map(({ name }) => name)))]

const usage = `npm run bench -- [flags]
  --effect 3|4       the major of Effect (3); 4 needs Node 22 or later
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
    "effect": { type: "string", default: "3" },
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
if (write && Object.keys(values).some((flag) => !["write", "effect", "rounds", "seconds", "warm-up"].includes(flag))) {
  refuse("--write records a full run, and goes only with --effect, --rounds, --seconds and --warm-up")
}

const major = values.effect === "3" ? 3 : values.effect === "4" ? 4 : refuse("--effect takes 3 or 4")
if (major === 4) prepareEffect4()

const settings: Settings = {
  major,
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

const conditions = `Measured on ${machine()}, with effect ${effectVersion(major)}. Rounds: ${settings.rounds}, each of `
  + `${settings.seconds} s after ${settings.warmUp} s to warm up; for memory, ${memoryRounds(settings)}. `
  + `Idle connections: ${count(settings.idle)}.`
console.log(`${conditions}\n`)

const results: Array<CaseResult> = []
for (const work of selected) {
  const result = await measure(work, settings)
  results.push(result)
  console.log(`${caseTable([result])}\n`)
}

const figures: Array<Figure> = wantedCases.includes("import") ? [...measureImports(major, settings.rounds)] : []
for (const name of standAlone.filter((name) => wantedCases.includes(name))) {
  const child = start<Figures>(on(major, script("figures")))
  figures.push(...await child.call("measure", name, quick))
  await child.stop()
}
if (figures.length > 0) console.log(`${figureTable(figures)}\n`)

if (write) {
  fillIn("docs/performance.md", [conditions, caseTable(results), figureTable(figures)].join("\n\n"), `Effect ${major}`)
}
