/** Checks on what callers pass. Each failure names the argument and its value. */
import * as Duration from "effect/Duration"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import { InvalidArgument } from "../../SocketError.js"

export type Checked<A> = Either.Either<A, InvalidArgument>

const longestQuote = 200

/** A value as it should stand in a message: on one line, and of bounded length. */
export const quote = (value: unknown): string =>
  typeof value === "string"
    ? JSON.stringify(value.length > longestQuote ? `${value.slice(0, longestQuote)}…` : value)
    : String(value)

export const invalid = (operation: string, detail: string): Checked<never> =>
  Either.left(new InvalidArgument({ operation, detail }))

export const integer = (
  operation: string,
  name: string,
  value: number,
  min: number,
  max: number = 2 ** 31 - 1
): Checked<number> =>
  Number.isInteger(value) && value >= min && value <= max
    ? Either.right(value)
    : invalid(operation, `${name} must be a whole number from ${min} to ${max}, not ${quote(value)}`)

/** A duration in milliseconds. Effect would read a negative one as zero; here it is a mistake. */
export const millis = (
  operation: string,
  name: string,
  input: Duration.DurationInput | undefined,
  fallback: number = Infinity
): Checked<number> => {
  if (input === undefined) return Either.right(fallback)
  const negative = typeof input === "string"
    ? input.startsWith("-")
    : (typeof input === "number" || typeof input === "bigint") && !(input >= 0)
  const duration = Duration.decodeUnknown(input)
  return negative || Option.isNone(duration)
    ? invalid(operation, `${name} must be a duration of zero or more, such as "5 seconds", not ${quote(input)}`)
    : Either.right(Duration.toMillis(duration.value))
}
