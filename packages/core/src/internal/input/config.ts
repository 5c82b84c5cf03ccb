/** Optional settings from `Config`. Quotes, surrounding space and a trailing CR are ignored, and so is an empty value. */
import * as Config from "#effect/Config"
import * as Duration from "#effect/Duration"
import * as Option from "#effect/Option"
import { configOf } from "#effect/parsing"
import * as Result from "#effect/Result"
import * as Time from "#effect/time"
import { quote } from "./arguments.js"
import { cleanSetting } from "./setting.js"

/** `read` gives `undefined` for text that is not what `expected` describes. */
export const optional = <A>(
  name: string,
  expected: string,
  read: (text: string) => A | undefined
): Config.Config<A | undefined> =>
  Config.withDefault(
    configOf(name, (raw): Result.Result<A | undefined, string> => {
      const text = cleanSetting(raw)
      return text === ""
        ? Result.succeed(undefined)
        : Result.fromNullishOr(read(text), () => `expected ${expected}, not ${quote(text)}`)
    }),
    undefined
  )

const shortUnits = new Map([
  ["ms", "millis"],
  ["s", "seconds"],
  ["sec", "seconds"],
  ["m", "minutes"],
  ["min", "minutes"],
  ["h", "hours"],
  ["d", "days"]
])

/** A number with no unit could be seconds or milliseconds, so only 0 may go without. */
const readDuration = (text: string): Duration.Duration | undefined => {
  if (text === "0") return Duration.zero
  if (text === "infinity") return Duration.infinity
  const [, count, unit = ""] = /^(\d+(?:\.\d+)?)\s*([a-z]+)$/.exec(text) ?? []
  return Option.getOrUndefined(Time.decodeDuration(`${count ?? ""} ${shortUnits.get(unit) ?? unit}`))
}

export const optionalDuration = (name: string): Config.Config<Duration.Duration | undefined> =>
  optional(name, "a duration such as \"5 seconds\" or \"5s\"", (text) => readDuration(text.toLowerCase()))

export const optionalChoice = <const A extends string>(
  name: string,
  allowed: ReadonlyArray<A>
): Config.Config<A | undefined> =>
  optional(name, `one of ${allowed.join(", ")}`, (text) => allowed.find((word) => word === text.toLowerCase()))

export const optionalBoolean = (name: string): Config.Config<boolean | undefined> =>
  optional(
    name,
    "true or false",
    (text) => /^(true|yes|on|1)$/i.test(text) ? true : /^(false|no|off|0)$/i.test(text) ? false : undefined
  )
