/** Logs for a test. */
import * as Cause from "effect/Cause"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import { CurrentLogAnnotations, MinimumLogLevel } from "effect/References"

export interface Line {
  readonly level: string
  readonly text: string
  readonly annotations: Record<string, unknown>
}

/** Sends each line to `record`, in place of the console. Levels are in capitals, as `WARN`. */
export const logsTo = (record: (line: Line) => unknown): Layer.Layer<never> =>
  Logger.layer([Logger.make(({ cause, fiber, logLevel, message }) =>
    record({
      level: logLevel.toUpperCase(),
      text: `${String(message)}${cause.reasons.length === 0 ? "" : ` ${Cause.pretty(cause)}`}`,
      annotations: { ...fiber.getRef(CurrentLogAnnotations) }
    })
  )])

/** Leaves out what is less grave than `level`. */
export const logsFrom = (level: "Error" | "None"): Layer.Layer<never> => Layer.succeed(MinimumLogLevel, level)
