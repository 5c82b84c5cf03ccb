/** Settings for a test. The twin for Effect 4 says what each does. */
import * as ConfigError from "effect/ConfigError"
import * as ConfigProvider from "effect/ConfigProvider"
import * as Effect from "effect/Effect"

export const withVariables =
  (variables: Record<string, string>, { ignoreCase = false } = {}) =>
  <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => {
    const provider = ConfigProvider.fromMap(new Map(Object.entries(variables)), { pathDelim: "_" })
    return Effect.withConfigProvider(effect, ignoreCase ? ConfigProvider.upperCase(provider) : provider)
  }

export const settingOf = (error: unknown): string | undefined =>
  ConfigError.isConfigError(error) && "path" in error ? error.path.join("_") : undefined
