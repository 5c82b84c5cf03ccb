/** Load from other people's programs. */
import { execFile, execFileSync } from "node:child_process"
import type { Load } from "./main.js"
import { type Outcome, patienceMillis } from "./tally.js"

const micros: Record<string, number> = { us: 1, ms: 1e3, s: 1e6 }

/** wrk counts whole seconds. */
export const wrk = (port: number, { clients }: Load, seconds: number): Promise<Outcome> =>
  new Promise((resolve, reject) => {
    const args = [
      "-t1",
      `-c${clients}`,
      `-d${Math.max(1, Math.ceil(seconds))}`,
      "--latency",
      `http://127.0.0.1:${port}/`
    ]
    execFile("wrk", args, (error, report) => {
      const [, operations, length, unit = ""] = /(\d+) requests in ([\d.]+)(\w+)/.exec(report) ?? []
      const [, p99, p99Unit = ""] = /99%\s+([\d.]+)(\w+)/.exec(report) ?? []
      if (operations === undefined || /Non-2xx|Socket errors/.test(report)) reject(new Error(report, { cause: error }))
      resolve({
        operations: Number(operations),
        seconds: Number(length) * (micros[unit] ?? NaN) / 1e6,
        p99: Number(p99) * (micros[p99Unit] ?? NaN)
      })
    })
  })

/** About what the servers manage. redis-benchmark takes a count, not a time. */
const commandsPerSecond = 400_000

export const redisBenchmark = (port: number, { clients, count = 1, size }: Load, seconds: number): Outcome => {
  const batches = Math.max(1, Math.round(seconds * commandsPerSecond / 2 / clients / count))
  const each = batches * clients * count
  const args = `-h 127.0.0.1 -p ${port} -t set,get -c ${clients} -P ${count} -d ${size} -n ${each} --csv`.split(" ")
  const report = execFileSync("redis-benchmark", args, {
    encoding: "utf8",
    timeout: Math.ceil(seconds) * 1000 + patienceMillis
  })
  const rows = report.trim().split("\n").slice(1).map((row) => JSON.parse(`[${row}]`) as Array<string>)
  if (rows.length !== 2) throw new Error(report)
  return {
    operations: 2 * each,
    seconds: rows.reduce((sum, [, perSecond]) => sum + each / Number(perSecond), 0),
    p99: Math.max(...rows.map((row) => Number(row[6]) * 1000))
  }
}
