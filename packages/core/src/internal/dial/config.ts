/** The options of a client that text can give. */
import * as Config from "effect/Config"
import * as ConfigError from "effect/ConfigError"
import * as Duration from "effect/Duration"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Address from "../../Address.js"
import type { Options } from "../../Client.js"
import { type Checked, millis } from "../input/arguments.js"
import { oneOf } from "../input/choice.js"
import { cleanSetting } from "../input/setting.js"

const operation = "configure client"

/** A value that is missing or empty is not set. */
const setting = <A>(name: string, parse: (text: string) => Checked<A>): Config.Config<A | undefined> =>
  Config.option(Config.string()).pipe(
    Config.mapOrFail((given) => {
      const text = cleanSetting(Option.getOrElse(given, () => ""))
      return text === ""
        ? Either.right(undefined)
        : Either.mapLeft(parse(text), (error) => ConfigError.InvalidData([], error.message))
    }),
    Config.nested(name)
  )

const duration = (name: string): Config.Config<Duration.Duration | undefined> =>
  setting(name, (text) => Either.map(millis(operation, "it", text as Duration.DurationInput), Duration.millis))

const yes = ["true", "yes", "on", "1"]
const no = ["false", "no", "off", "0"]

const flag = (name: string): Config.Config<boolean | undefined> =>
  setting(
    name,
    (text) => Either.map(oneOf(operation, "it", text.toLowerCase(), [...yes, ...no]), (word) => yes.includes(word))
  )

export const withoutUndefined = <A extends object>(fields: A): Partial<A> =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as Partial<A>

export const optionsConfig: Config.Config<Options> = Config.map(
  Config.all({
    timeout: duration("TIMEOUT"),
    attemptTimeout: duration("ATTEMPT_TIMEOUT"),
    attemptDelay: duration("ATTEMPT_DELAY"),
    ioTimeout: duration("IO_TIMEOUT"),
    family: setting(
      "FAMILY",
      (text) => oneOf(operation, "it", text.toLowerCase() as Address.Family, ["ipv4", "ipv6", "unix"])
    ),
    localAddress: setting("LOCAL_ADDRESS", Address.parse),
    enableProxy: flag("ENABLE_PROXY"),
    tls: flag("TLS")
  }),
  withoutUndefined
)
