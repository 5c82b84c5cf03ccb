/** How far a `Socket` that pushes its input, as Effect 3's does, may run ahead of its handler. */
import * as Result from "#effect/Result"
import { type Checked, integer } from "../../../../core/src/internal/input/arguments.js"

export interface Limits {
  readonly chunks: number
  readonly bytes: number
}

type Limit = number | "unbounded"

const limit = (operation: string, name: string, value: Limit): Checked<number> =>
  value === "unbounded" ? Result.succeed(Infinity) : integer(operation, name, value, 1)

export const limitsOf = (
  operation: string,
  options: { readonly maxPendingChunks?: Limit | undefined; readonly maxPendingBytes?: Limit | undefined }
): Checked<Limits> => {
  const { maxPendingBytes = 16 * 1024 * 1024, maxPendingChunks = 1024 } = options
  return Result.all({
    chunks: limit(operation, "maxPendingChunks", maxPendingChunks),
    bytes: limit(operation, "maxPendingBytes", maxPendingBytes)
  })
}
