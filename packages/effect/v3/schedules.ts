/** Schedules for starting something again. The twin for Effect 4 says what each does. */
import * as Schedule from "effect/Schedule"

export const backOff = (first: number, longest: number, resetAfter: number): Schedule.Schedule<unknown> =>
  Schedule.exponential(first).pipe(Schedule.union(Schedule.spaced(longest)), Schedule.resetAfter(resetAfter))

export const onlyWhile = <In>(
  schedule: Schedule.Schedule<unknown, In>,
  goOn: () => boolean
): Schedule.Schedule<unknown, In> => Schedule.whileInput(schedule, goOn)
