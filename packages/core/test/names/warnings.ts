import { Effect } from "#effect"
import { logsTo } from "#effect/test/logs"

/** Runs an Effect, and gives its result with the lines that it logged. */
export const withLog = <A, E>(effect: Effect.Effect<A, E>) =>
  Effect.suspend(() => {
    const log: Array<string> = []
    return effect.pipe(
      Effect.provide(logsTo(({ level, text }) => log.push(`${level} ${text}`))),
      Effect.map((result) => ({ result, log }))
    )
  })
