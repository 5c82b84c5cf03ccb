import { Cause, Effect, HashMap, Logger, Queue } from "#effect"

export interface Line {
  readonly level: string
  readonly text: string
  readonly annotations: Record<string, unknown>
}

/** A Layer that sends log lines to a queue in place of the console. */
export const capturedLogs = Effect.map(Queue.unbounded<Line>(), (lines) => ({
  lines,
  layer: Logger.replace(
    Logger.defaultLogger,
    Logger.make(({ annotations, cause, logLevel, message }) => {
      Queue.offerUnsafe(lines, {
        level: logLevel.label,
        text: `${String(message)}${Cause.isEmpty(cause) ? "" : ` ${Cause.pretty(cause)}`}`,
        annotations: Object.fromEntries(HashMap.toEntries(annotations))
      })
    })
  )
}))
