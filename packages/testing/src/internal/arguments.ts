/** Checks on what a test passes. Each failure names the argument and its value. */
import * as Duration from "#effect/Duration"
import * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import * as Time from "#effect/time"
import { Address, SocketError } from "effect-sockets"
import { type Micros, millisecond } from "./time/timers.js"

export type Checked<A> = Result.Result<A, SocketError.InvalidArgument>

export const invalid = (detail: string): Checked<never> =>
  Result.fail(new SocketError.InvalidArgument({ operation: "simulate", detail }))

export const quote = (value: unknown): string => typeof value === "string" ? JSON.stringify(value) : String(value)

export const expect = <A>(holds: boolean, name: string, what: string, value: A): Checked<A> =>
  holds ? Result.succeed(value) : invalid(`${name} must be ${what}, not ${quote(value)}`)

export const whole = (
  name: string,
  value: number,
  min: number,
  max: number = Number.MAX_SAFE_INTEGER
): Checked<number> =>
  expect(Number.isInteger(value) && value >= min && value <= max, name, `a whole number from ${min} to ${max}`, value)

export const seed = (name: string, value: number): Checked<number> =>
  expect(Number.isSafeInteger(value), name, "a whole number", value)

export const oneOf = <A>(name: string, value: A, allowed: ReadonlyArray<A>): Checked<A> =>
  expect(allowed.includes(value), name, `one of ${allowed.join(", ")}`, value)

/** Effect would read a negative duration as zero; here it is a mistake. */
export const duration = (name: string, input: Duration.Input): Checked<Micros> => {
  const negative = typeof input === "object" ? false : !(Number.parseFloat(String(input)) >= 0)
  const millis = Option.match(Time.decodeDuration(input), { onNone: () => NaN, onSome: Duration.toMillis })
  return Result.map(
    expect(!negative && millis >= 0, name, "a duration of zero or more", input),
    () => Math.round(millis * millisecond)
  )
}

/** A finite duration that may have a minus before it. */
export const offset = (name: string, input: Duration.Input): Checked<Micros> => {
  const size = typeof input === "number" ?
    Math.abs(input)
    : typeof input === "bigint" ?
    input < 0n ? -input : input
    : typeof input === "string" ?
    input.replace(/^-/, "") as Duration.Input
    : Duration.isDuration(input) ?
    Math.abs(Duration.toMillis(input))
    : input
  const micros = Result.getOrElse(duration(name, size), () => NaN)
  const negative = Duration.isDuration(input) ? Duration.toMillis(input) < 0 : size !== input
  return Result.map(
    expect(Number.isFinite(micros), name, "a finite duration", input),
    () => negative ? -micros : micros
  )
}

/** An IP address, with port 0. */
export const ip = (text: string): Checked<Address.Inet> =>
  Result.orElse(
    Result.map(Address.inet(String(text), 0), Address.unmap),
    () => invalid(`${quote(text)} is not an IP address`)
  )
