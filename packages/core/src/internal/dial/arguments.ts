/** A client's options, checked before anything is dialled. */
import * as Result from "#effect/Result"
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

type AnyOptions = Options<unknown, unknown>

const unset: Checked<undefined> = Result.succeed(undefined)

const defaultAttemptTimeout = 30_000
// RFC 8305 section 5.
const defaultAttemptDelay = 250
const leastAttemptDelay = 10

/** `[::]` can reach both internet families. */
const familyOf = (local: Address.Address | undefined): Address.Family | undefined =>
  local?.host === "::" ? undefined : local?.family

/** What is wrong with the options that are words and switches. Text such as "false" would otherwise count as a yes. */
const checkKinds = (
  { enableProxy = true, family = "ipv4", tls = false, type = "stream" }: AnyOptions
): Checked<unknown> =>
  typeof tls !== "boolean" && (typeof tls !== "object" || tls === null)
    ? invalid(operation, "tls must be true, false or the options of a TLS client")
    : typeof enableProxy !== "boolean"
    ? invalid(operation, "enableProxy must be true or false")
    : Result.flatMap(
      oneOf(operation, "type", type, ["stream", "seqpacket"]),
      () => oneOf(operation, "family", family, ["ipv4", "ipv6", "unix"])
    )

const check = (options: AnyOptions): Checked<Settings> =>
  Result.flatMap(
    Result.all([
      millis(operation, "timeout", options.timeout),
      millis(operation, "attemptTimeout", options.attemptTimeout, defaultAttemptTimeout),
      millis(operation, "attemptDelay", options.attemptDelay, defaultAttemptDelay),
      options.ioTimeout === undefined ? unset : millis(operation, "ioTimeout", options.ioTimeout),
      options.localAddress === undefined ? unset : Address.parse(options.localAddress),
      checkKinds(options)
    ]),
    ([timeout, attemptTimeout, attemptDelay, ioTimeout, localAddress]) => {
      const family = options.family ?? familyOf(localAddress)
      if (family !== (familyOf(localAddress) ?? family)) {
        return invalid(operation, `localAddress ${String(localAddress)} is not of the family ${family}`)
      }
      if (attemptDelay < leastAttemptDelay) {
        return invalid(operation, `attemptDelay must be ${leastAttemptDelay} ms or more, not ${attemptDelay} ms`)
      }
      const lastConnectTimeout = options.attemptTimeout === undefined ? Infinity : attemptTimeout
      return Result.succeed({
        timeout,
        attemptTimeout,
        lastConnectTimeout,
        attemptDelay,
        ioTimeout,
        localAddress,
        family
      })
    }
  )

export const noOptions: Options = {}
const defaults = check(noOptions)

export const settingsOf = (options: AnyOptions): Checked<Settings> => options === noOptions ? defaults : check(options)
