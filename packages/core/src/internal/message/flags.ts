/** The flags of a send or a receive, between names and Linux's `MSG_*` bits. */
import * as Result from "#effect/Result"
import { MSG_CTRUNC, MSG_OOB, MSG_PEEK, MSG_TRUNC } from "../../Driver.js"
import { type Checked, invalid, quote } from "../input/arguments.js"
import type { Flag, ReceiveOptions } from "../types/socket.js"

const MSG_ZEROCOPY = 0x4000000

const namedFlags = new Map<Flag, number>([
  ["outOfBand", MSG_OOB],
  ["dontRoute", 0x4],
  ["endOfRecord", 0x80],
  ["more", 0x8000]
])
// With MSG_TRUNC a count no longer says what was stored, and with MSG_ZEROCOPY the kernel reads memory after the call.
const unsafeFlags = MSG_TRUNC | MSG_ZEROCOPY

/** Flags as `MSG_*` bits. */
export const flagBits = (operation: string, { flags = [], peek }: ReceiveOptions = {}): Checked<number> => {
  let bits = peek === true ? MSG_PEEK : 0
  for (const flag of flags) {
    const bit = typeof flag === "number" ? flag : namedFlags.get(flag)
    if (bit === undefined || bit !== (bit & 0x7fffffff) || (bit & unsafeFlags) !== 0) {
      return invalid(operation, `${quote(flag)} is not a flag that can be used`)
    }
    bits |= bit
  }
  return Result.succeed(bits)
}

const noFlags: ReadonlyArray<Flag> = Object.freeze([])

/** The flags of a received message, but for the two truncations, which it reports by name. */
export const flagNames = (bits: number): ReadonlyArray<Flag> => {
  let rest = bits & ~(MSG_TRUNC | MSG_CTRUNC)
  if (rest === 0) return noFlags
  const flags: Array<Flag> = []
  for (const [name, bit] of namedFlags) {
    if ((rest & bit) !== 0) flags.push(name)
    rest &= ~bit
  }
  return rest === 0 ? flags : [...flags, rest]
}
