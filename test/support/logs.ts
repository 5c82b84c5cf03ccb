import { Effect, Queue } from "#effect"
import { type Line, logsTo } from "#effect/test/logs"

/** A Layer that sends log lines to a queue in place of the console. */
export const capturedLogs = Effect.map(Queue.unbounded<Line>(), (lines) => ({
  lines,
  layer: logsTo((line) => Queue.offerUnsafe(lines, line))
}))
