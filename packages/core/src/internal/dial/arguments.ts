/** What a dial is asked to reach, and its options, checked before anything is dialled. */
import * as Effect from "#effect/Effect"
import * as Result from "#effect/Result"
import * as Address from "../../Address.js"
import type { Options, Target } from "../../Client.js"
import * as Endpoint from "../../Endpoint.js"
import type { InvalidArgument } from "../../SocketError.js"
import { type Checked, integer, invalid, millis, quote } from "../input/arguments.js"
import { oneOf } from "../input/choice.js"
import { parseIp } from "../input/ip.js"
import { quoteWithoutSecrets } from "../input/secrets.js"
import { type Located, srvName } from "../names/srv.js"
import { asciiHost, joinHostAndPort } from "../routes/host.js"
import { isScheme } from "../routes/uri.js"

export const operation = "connect"

/** An endpoint's host is in ASCII. */
export type Destination = Address.Address | Endpoint.Endpoint

export type Goal = Destination | Located

export const isUnix = (destination: Destination): destination is Address.Unix => destination.host === undefined

/** The address of a goal that needs no look-up. */
export const literalOf = (goal: Goal): Address.Address | undefined => {
  if (Address.isAddress(goal)) return goal
  if ("domain" in goal) return undefined
  const ip = parseIp(goal.host)
  return ip && Address.unsafeInet(ip.bytes, goal.port, ip.zone)
}

/** A goal as errors and events show it. */
export const describe = (goal: Goal): string =>
  "domain" in goal ? srvName(goal) : isUnix(goal) ? goal.toString() : joinHostAndPort(goal.host, goal.port)

const checkHost = (host: string): Checked<string> => {
  const ascii = typeof host === "string" ? asciiHost(host) : undefined
  return ascii === undefined
    ? invalid(operation, `${quoteWithoutSecrets(host)} is neither a host name nor an IP address`)
    : Result.succeed(ascii)
}

const checkEndpoint = ({ host, port, scheme }: Endpoint.Endpoint): Checked<Endpoint.Endpoint> =>
  scheme !== undefined && !isScheme(scheme)
    ? invalid(operation, `${quoteWithoutSecrets(scheme)} is not a scheme like https`)
    : Result.all({
      host: checkHost(host),
      port: integer(operation, "the port", port, 0, 65535),
      ...scheme !== undefined && { scheme: Result.succeed(scheme.toLowerCase()) }
    })

export const checkTarget = (target: Target): Effect.Effect<Destination, InvalidArgument> => {
  if (Address.isAddress(target)) return Effect.succeed(target)
  if (typeof target === "object" && target !== null) return Effect.fromResult(checkEndpoint(target))
  // `localhost` stays a name here, so that both families are tried and a certificate for it fits.
  const address = /^localhost:/i.test(target) ? undefined : Address.parse(target)
  return address !== undefined && (Result.isSuccess(address) || /^unix:/.test(target))
    ? Effect.fromResult(address)
    : Effect.flatMap(Endpoint.parse(target), (endpoint) => Effect.fromResult(checkEndpoint(endpoint)))
}

export const checkService = (domain: string, service: string): Checked<Located> =>
  typeof service === "string" && /^[a-z\d][a-z\d-]{0,61}$/i.test(service)
    ? Result.map(checkHost(domain), (domain) => ({ domain, service: service.toLowerCase() }))
    : invalid(operation, `${quote(service)} is not the name of a service, such as xmpp-client, with no underscore`)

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

/** Where one connect is all that can wait, its own limit stands for that of the call, which then needs no fiber. */
export const forOneConnect = (settings: Settings): Settings =>
  settings.timeout === Infinity
    ? settings
    : { ...settings, timeout: Infinity, lastConnectTimeout: Math.min(settings.lastConnectTimeout, settings.timeout) }
