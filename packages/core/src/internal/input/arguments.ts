/** Checks on what callers pass. Each failure names the argument and its value. */
import * as Duration from "#effect/Duration"
import * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import * as Time from "#effect/time"
import { InvalidArgument } from "../../SocketError.js"

export type Checked<A> = Result.Result<A, InvalidArgument>

const longestQuote = 200

/** A value as it should stand in a message: on one line, and of bounded length. */
export const quote = (value: unknown): string =>
  typeof value === "string"
    ? JSON.stringify(value.length > longestQuote ? `${value.slice(0, longestQuote)}…` : value)
    : String(value)

export const invalid = (operation: string, detail: string): Checked<never> =>
  Result.fail(new InvalidArgument({ operation, detail }))

export const integer = (
  operation: string,
  name: string,
  value: number,
  min: number,
  max: number = 2 ** 31 - 1
): Checked<number> =>
  Number.isInteger(value) && value >= min && value <= max
    ? Result.succeed(value)
    : invalid(operation, `${name} must be a whole number from ${min} to ${max}, not ${quote(value)}`)

/** A duration in milliseconds. Effect would read a negative one as zero; here it is a mistake. */
export const millis = (
  operation: string,
  name: string,
  input: Duration.Input | undefined,
  fallback: number = Infinity
): Checked<number> => {
  if (input === undefined) return Result.succeed(fallback)
  const negative = typeof input === "string"
    ? input.startsWith("-")
    : (typeof input === "number" || typeof input === "bigint") && !(input >= 0)
  const duration = Time.decodeDuration(input)
  return negative || Option.isNone(duration)
    ? invalid(operation, `${name} must be a duration of zero or more, such as "5 seconds", not ${quote(input)}`)
    : Result.succeed(Duration.toMillis(duration.value))
}
