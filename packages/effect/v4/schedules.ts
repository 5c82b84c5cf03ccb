/** Schedules for starting something again. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"

/** Waits that double from `first` up to `longest`, and start again every `resetAfter`; all in milliseconds. */
export const backOff = (first: number, longest: number, resetAfter: number): Schedule.Schedule<unknown> =>
  Schedule.fromStep(Effect.sync(() => {
    let since = -Infinity
    let wait = first
    return (now) =>
      Effect.sync(() => {
        if (now - since >= resetAfter) [since, wait] = [now, first]
        else wait = Math.min(wait * 2, longest)
        return [undefined, Duration.millis(wait)]
      })
  }))

export const onlyWhile = <In>(
  schedule: Schedule.Schedule<unknown, In>,
  goOn: () => boolean
): Schedule.Schedule<unknown, In> => Schedule.while(schedule, goOn)
