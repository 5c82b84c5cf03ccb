/**
 * Holds today's built Effect 3 package to what each release promised. With no argument it checks everything. Each
 * argument chooses a part: `report`, `programs`, or the conformance tests that have it in their file's name.
 */
import { readFileSync } from "node:fs"
import { runConformance } from "./conformance.js"
import { extract } from "./history.js"
import { compilePrograms } from "./programs.js"
import { type Release, releases } from "./releases.js"
import { compareReports } from "./report.js"

const args = process.argv.slice(2)
const filters = args.filter((arg) => arg !== "report" && arg !== "programs")
const wanted = (part: string): boolean => args.length === 0 || args.includes(part)
const reportIn = (folder: string): string => readFileSync(`${folder}/api-report.txt`, "utf8")

const check = (release: Release): Array<string> => {
  const folder = extract(release)
  return [
    ...wanted("report") ? compareReports(reportIn(folder), reportIn("."), release.report) : [],
    ...wanted("programs") ? compilePrograms(folder) : [],
    ...args.length === 0 || filters.length > 0 ? runConformance(folder, release.assertions, filters) : []
  ].map((problem) => `Release ${release.version}: ${problem}`)
}

const problems = releases.flatMap(check)
for (const problem of problems) console.error(problem)
if (problems.length > 0) {
  console.error("What a corrected result or an addition outdates is listed in scripts/released/releases.ts.")
}
process.exitCode = problems.length > 0 ? 1 : 0
