import * as Result from "#effect/Result"
import { type Checked, invalid, quote } from "./arguments.js"

/** Checks an argument that is one of a few words. */
export const oneOf = <const A extends string>(
  operation: string,
  name: string,
  value: A,
  allowed: ReadonlyArray<A>
): Checked<A> =>
  allowed.includes(value)
    ? Result.succeed(value)
    : invalid(operation, `${name} must be one of ${allowed.map(quote).join(", ")}, not ${quote(value)}`)
