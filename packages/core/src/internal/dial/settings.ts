/** A client's options, checked before anything is dialled. */
import * as Either from "effect/Either"
import * as Address from "../../Address.js"
import type { Options } from "../../Client.js"
import { type Checked, invalid, millis } from "../input/arguments.js"
import { oneOf } from "../input/choice.js"

export const operation = "connect"

/** Durations are in milliseconds. */
export interface Settings {
  readonly timeout: number
  readonly attemptTimeout: number
  /** The limit on a connect that no other route waits behind. Left to the system, it needs no timer. */
  readonly lastConnectTimeout: number
  readonly attemptDelay: number
  readonly ioTimeout: number | undefined
  readonly localAddress: Address.Address | undefined
  /** The only family that may be dialled. */
  readonly family: Address.Family | undefined
}

const defaultAttemptTimeout = 30_000
// RFC 8305 section 5.
const defaultAttemptDelay = 250
const leastAttemptDelay = 10

/** `[::]` can reach both internet families. */
const familyOf = (local: Address.Address | undefined): Address.Family | undefined =>
  local?.host === "::" ? undefined : local?.family

const check = (options: Options<unknown, unknown>): Checked<Settings> =>
  Either.gen(function*() {
    if (options.type !== undefined) yield* oneOf(operation, "type", options.type, ["stream", "seqpacket"])
    if (options.family !== undefined) yield* oneOf(operation, "family", options.family, ["ipv4", "ipv6", "unix"])
    // Text such as "false", straight from a variable, would otherwise count as a yes.
    if (!["undefined", "boolean", "object"].includes(typeof options.tls) || options.tls === null) {
      return yield* invalid(operation, "tls must be true, false or the options of a TLS client")
    }
    if (!["undefined", "boolean"].includes(typeof options.enableProxy)) {
      return yield* invalid(operation, "enableProxy must be true or false")
    }
    const localAddress = options.localAddress === undefined ? undefined : yield* Address.parse(options.localAddress)
    const family = options.family ?? familyOf(localAddress)
    if (family !== (familyOf(localAddress) ?? family)) {
      return yield* invalid(operation, `localAddress ${String(localAddress)} is not of the family ${family}`)
    }
    const attemptDelay = yield* millis(operation, "attemptDelay", options.attemptDelay, defaultAttemptDelay)
    if (attemptDelay < leastAttemptDelay) {
      return yield* invalid(operation, `attemptDelay must be ${leastAttemptDelay} ms or more, not ${attemptDelay} ms`)
    }
    const attemptTimeout = yield* millis(operation, "attemptTimeout", options.attemptTimeout, defaultAttemptTimeout)
    return {
      timeout: yield* millis(operation, "timeout", options.timeout),
      attemptTimeout,
      lastConnectTimeout: options.attemptTimeout === undefined ? Infinity : attemptTimeout,
      attemptDelay,
      ioTimeout: options.ioTimeout === undefined ? undefined : yield* millis(operation, "ioTimeout", options.ioTimeout),
      localAddress,
      family
    }
  })

export const noOptions: Options = {}
const defaults = check(noOptions)

export const settingsOf = (options: Options<unknown, unknown>): Checked<Settings> =>
  options === noOptions ? defaults : check(options)
