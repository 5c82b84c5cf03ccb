/** Runs a release's conformance tests against today's built package. */
import { spawnSync } from "node:child_process"
import { existsSync, readFileSync, writeFileSync } from "node:fs"
import { resolve } from "node:path"
import type { JsonTestResults } from "vitest/reporters"
import type { OutdatedAssertion } from "./releases.js"

const vitest = (folder: string, args: ReadonlyArray<string>): boolean =>
  spawnSync(
    process.execPath,
    [
      "node_modules/vitest/vitest.mjs",
      "run",
      "--root",
      folder,
      "--config",
      resolve("scripts/released/vitest.config.ts"),
      ...args
    ],
    { stdio: "inherit" }
  ).status === 0

/** The entries whose test passes as it was released, or does not exist. */
const needless = (folder: string, listed: ReadonlyArray<OutdatedAssertion>, files: ReadonlyArray<string>) => {
  if (listed.length === 0) return []
  const names = listed.map(({ test }) => test.replace(/[^\w ]/g, "\\$&")).join("|")
  const output = resolve(folder, "outdated.json")
  vitest(folder, [...files, "-t", names, "--reporter", "json", "--outputFile", output, "--silent"])
  const { testResults } = JSON.parse(readFileSync(output, "utf8")) as JsonTestResults
  const failed = testResults.flatMap((file) => file.assertionResults).filter(({ status }) => status === "failed")
  return listed.filter(({ test }) => !failed.some(({ fullName }) => fullName.includes(test)))
}

const amend = (folder: string, { file, now, was }: OutdatedAssertion): Array<string> => {
  const path = `${folder}/test/conformance/${file}`
  const parts = existsSync(path) ? readFileSync(path, "utf8").split(was) : []
  if (parts.length !== 2) return [`${file} does not hold this exactly once: ${was}`]
  writeFileSync(path, parts.join(now))
  return []
}

/** `filters` choose files by a part of their names, as vitest's do. With none, all files run. */
export const runConformance = (
  folder: string,
  listed: ReadonlyArray<OutdatedAssertion>,
  filters: ReadonlyArray<string>
): Array<string> => {
  const chosen = listed.filter(({ file }) => filters.length === 0 || filters.some((part) => file.includes(part)))
  const files = chosen.every(({ file }) => file.endsWith(".test.ts")) ? chosen.map(({ file }) => file) : filters
  return [
    ...needless(folder, chosen, files).map(({ test }) => `"${test}" is listed as outdated, but does not fail`),
    ...listed.flatMap((assertion) => amend(folder, assertion)),
    ...vitest(folder, filters) ? [] : ["its conformance tests fail"]
  ]
}
