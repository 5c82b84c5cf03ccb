/** Settings for a test. */
import * as Config from "effect/Config"
import * as ConfigProvider from "effect/ConfigProvider"
import * as Effect from "effect/Effect"

/** Runs an effect as if these were the whole environment. `ignoreCase` reads it as Windows does. */
export const withVariables =
  (variables: Record<string, string>, { ignoreCase = false } = {}) =>
  <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
    Effect.provideService(
      effect,
      ConfigProvider.ConfigProvider,
      ConfigProvider.mapInput(
        ConfigProvider.fromEnv({ env: variables }),
        (path) => ignoreCase ? path.map((part) => String(part).toUpperCase()) : path
      )
    )

/** The variable that a `ConfigError` blames. */
export const settingOf = (error: unknown): string | undefined =>
  error instanceof Config.ConfigError
    ? /at \["(.*)"\]/.exec(error.message)?.[1]?.replaceAll("\"][\"", "_")
    : undefined
