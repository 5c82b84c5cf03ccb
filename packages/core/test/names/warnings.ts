import { Effect, Logger } from "#effect"

/** Runs an Effect, and gives its result with the lines that it logged. */
export const withLog = <A, E>(effect: Effect.Effect<A, E>) =>
  Effect.suspend(() => {
    const log: Array<string> = []
    const logger = Logger.make(({ logLevel, message }) => log.push(`${logLevel.label} ${String(message)}`))
    return effect.pipe(
      Effect.provide(Logger.replace(Logger.defaultLogger, logger)),
      Effect.map((result) => ({ result, log }))
    )
  })
