/** The benchmark's results as tables. */
import type { Figure } from "../figure.js"
import type { CaseResult, Result, Sample } from "../measure.js"
import { number, table } from "./document.js"

export const median = (values: ReadonlyArray<number>): number => {
  const sorted = values.toSorted((a, b) => a - b)
  return ((sorted[(sorted.length - 1) >> 1] ?? NaN) + (sorted[sorted.length >> 1] ?? NaN)) / 2
}

/** The median of a contender's costs, with the least and the greatest. */
export const costOf = ({ samples }: Result): { median: number; least: number; greatest: number } => {
  const costs = samples.map(({ cost }) => cost)
  return { median: median(costs), least: Math.min(...costs), greatest: Math.max(...costs) }
}

export const unitOf = ({ load }: CaseResult): string => load === undefined ? "bytes" : "µs"

const find = ({ results }: CaseResult, name: string): Result | undefined =>
  results.find(({ contender }) => contender.name === name)

// Rounded down, so that a loss never reads as a draw.
const times = (ratio: number): string => `${(Math.floor(ratio * 100) / 100).toFixed(2)} ×`

const rowsOf = (work: CaseResult): Array<Array<string>> => {
  const node = find(work, "node")
  const nodeCost = node && costOf(node)[work.againstBest === true ? "least" : "median"]
  return work.results.map((result, index) => {
    const { greatest, least, median: cost } = costOf(result)
    const traffic = (key: keyof NonNullable<Sample["traffic"]>): string =>
      work.load === undefined ? "" : number(median(result.samples.map((sample) => sample.traffic?.[key] ?? NaN)))
    return [
      index === 0 ? work.title : "",
      result.contender.label,
      nodeCost === undefined || result === node ? "" : times(nodeCost / cost),
      `${number(cost)} ${unitOf(work)}`,
      `${number(least)} to ${number(greatest)}`,
      traffic("perSecond"),
      traffic("p99")
    ]
  })
}

/** Every contender of each case. */
export const caseTable = (all: ReadonlyArray<CaseResult>): string =>
  table(["Work", "Written with", "Speed", "Cost", "Spread", "Per second", "p99, µs"], all.flatMap(rowsOf))

export const figureTable = (figures: ReadonlyArray<Figure>): string =>
  table(["Work", "Measured"], figures.map(({ unit, value, what }) => [what, `${number(value)} ${unit}`]))
