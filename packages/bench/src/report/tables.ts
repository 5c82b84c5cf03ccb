/** The benchmark's results as tables. */
import type { Figure } from "../figure.js"
import type { CaseResult, Result, Sample } from "../measure.js"
import { number, table } from "./document.js"

const median = (values: ReadonlyArray<number>): number => {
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

const speed = (ours: Result, peer: Result): number => costOf(peer).median / costOf(ours).median

// Rounded down, so that a miss never reads as the target.
const times = (ratio: number): string => `${(Math.floor(ratio * 100) / 100).toFixed(2)} ×`

/** Every contender of one case. */
export const caseTable = (work: CaseResult): string => {
  const node = find(work, "node")
  const row = (result: Result): Array<string> => {
    const { greatest, least, median: cost } = costOf(result)
    const traffic = (key: keyof NonNullable<Sample["traffic"]>) =>
      median(result.samples.map((sample) => sample.traffic?.[key] ?? NaN))
    return [
      result.contender.label,
      number(cost),
      `${number(least)} to ${number(greatest)}`,
      node === undefined ? "not run" : times(speed(result, node)),
      number(traffic("perSecond")),
      number(traffic("p99")),
      `${Math.round(traffic("busy") * 100)}%`
    ]
  }
  const against = `Against ${node?.contender.label ?? "Node"}`
  const head = work.load === undefined
    ? ["Server", "Bytes each", "Spread", against]
    : ["Server", "CPU, µs each", "Spread", against, "Per second", "p99, µs", "Busy"]
  return `### ${work.title}\n\n${table(head, work.results.map(row))}`
}

/** Each target whose two contenders ran. */
export const targetTable = (all: ReadonlyArray<CaseResult>): string => {
  const rows = all.flatMap((work) =>
    work.targets.flatMap((target) => {
      const [ours, peer] = [find(work, target.ours), find(work, target.peer)]
      if (ours === undefined || peer === undefined) return []
      const ratio = speed(ours, peer)
      const verdict = `${target.least} ×, ${ratio >= target.least ? "met" : "**missed**"}`
      return [[work.title, ours.contender.label, peer.contender.label, times(ratio), verdict]]
    })
  )
  return `### Targets\n\n${table(["Work", "This library", "Against", "Measured", "Target"], rows)}`
}

export const figureTable = (figures: ReadonlyArray<Figure>): string => {
  const rows = figures.map(({ target = "", unit, value, what }) => [what, `${number(value)} ${unit}`, target])
  return `### Without real sockets\n\n${table(["Work", "Measured", "Target"], rows)}`
}
