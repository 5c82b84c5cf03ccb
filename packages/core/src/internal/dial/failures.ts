/** What a dial says when it fails: each attempt's error in the dial's terms, and the one that matters most. */
import type { Address } from "../../Address.js"
import type { Attempt, Details, DialError, Phase, SocketError } from "../../SocketError.js"
import { ProxyFailed } from "../../SocketError.js"
import { counted } from "../socket/errno.js"

/** How far an attempt has got. */
export interface Place {
  readonly phase: Phase
  readonly target: string
  readonly address?: Address | undefined
  readonly via?: string | undefined
  /** What is going on, in words, where the rest of a message would not say. */
  readonly during?: string | undefined
}

/** The same kind of error, with other details. Its message is built anew. */
const restate = (error: DialError, details: Partial<Details>): DialError =>
  new (error.constructor as new(details: Details) => DialError)({ ...error, cause: error.cause, ...details })

export const attemptAt = ({ address, during, phase, target, via }: Place, error: DialError): Attempt => {
  const detail = [error.detail, during].filter((text) => text !== undefined).join(", ") || undefined
  const details = { operation: "connect", target, localAddress: undefined, remoteAddress: address, via, phase, detail }
  return { address, via, phase, error: restate(error, details) }
}

/** A connection that breaks in the middle of a handshake is the proxy's failure, not the target's. */
export const asProxyError = (error: SocketError): DialError => {
  switch (error._tag) {
    case "ProxyAuthFailed":
    case "ProxyFailed":
    case "ProxyNeedsAuth":
    case "ProxyNotAllowed":
    case "ConnectionRefused":
    case "HostUnreachable":
    case "NetworkUnreachable":
    case "NameNotFound":
    case "TimedOut":
    case "InvalidArgument":
      return error
    default:
      return counted(new ProxyFailed({ operation: error.operation, detail: error.message, cause: error }))
  }
}

const phases: ReadonlyArray<Phase> = ["resolve", "connect", "proxy", "tls"]

/** Failures that say less than others of their phase: nothing left this host, or no answer was understood. */
const isVague = ({ error, phase }: Attempt): boolean =>
  error._tag === "Unsupported" || (phase === "connect"
    ? error._tag === "NetworkUnreachable" || error._tag === "AddressNotAvailable"
    : phase === "proxy" && (error._tag === "ProxyFailed" || error._tag === "TimedOut"))

const progress = (attempt: Attempt): number =>
  phases.indexOf(attempt.phase) * 3 + (!isVague(attempt) ? 2 : "status" in attempt.error ? 1 : 0)

/** The attempt that got furthest. The later one wins a tie. */
export const furthest = (attempts: ReadonlyArray<Attempt>): Attempt =>
  attempts.reduce((best, attempt) => progress(attempt) >= progress(best) ? attempt : best)

/** The error of one attempt, as that of the whole dial. */
export const verdict = ({ error }: Attempt, attempts: ReadonlyArray<Attempt>): DialError => restate(error, { attempts })
