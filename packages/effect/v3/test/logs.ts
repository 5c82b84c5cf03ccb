/** Logs for a test. The twin for Effect 4 says what each does. */
import * as Cause from "effect/Cause"
import * as HashMap from "effect/HashMap"
import type * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"

export interface Line {
  readonly level: string
  readonly text: string
  readonly annotations: Record<string, unknown>
}

export const logsTo = (record: (line: Line) => unknown): Layer.Layer<never> =>
  Logger.replace(
    Logger.defaultLogger,
    Logger.make(({ annotations, cause, logLevel, message }) =>
      record({
        level: logLevel.label,
        text: `${String(message)}${Cause.isEmpty(cause) ? "" : ` ${Cause.pretty(cause)}`}`,
        annotations: Object.fromEntries(HashMap.toEntries(annotations))
      })
    )
  )

export const logsFrom = (level: "Error" | "None"): Layer.Layer<never> => Logger.minimumLogLevel(LogLevel[level])
