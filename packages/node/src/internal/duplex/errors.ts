/** This library's errors, with the fields by which Node's libraries tell errors apart. */
import * as Cause from "#effect/Cause"
import type { Address, SocketError } from "effect-sockets"

/** An error of Node's own kind. */
export const coded = (code: string, message: string): Error => Object.assign(new Error(message), { code })

/** What Node says for the failures that may come with no errno. */
const codes: Readonly<Record<string, string>> = {
  BrokenPipe: "EPIPE",
  Closed: "ECANCELED",
  ConnectionRefused: "ECONNREFUSED",
  ConnectionReset: "ECONNRESET",
  HostUnreachable: "EHOSTUNREACH",
  InvalidArgument: "EINVAL",
  NameNotFound: "ENOTFOUND",
  NetworkUnreachable: "ENETUNREACH",
  ResolverFailure: "EAI_AGAIN",
  TimedOut: "ETIMEDOUT"
}

/** Node's name for an address's family. */
export const familyOf = ({ family }: Address.Address): "IPv4" | "IPv6" | undefined =>
  family === "unix" ? undefined : family === "ipv4" ? "IPv4" : "IPv6"

/** As Node writes the address of a Unix socket. */
const pathOf = ({ kind, path }: Address.Unix): string => kind === "abstract" ? `\0${path}` : path

const placeOf = (address: Address.Address | undefined): object =>
  address === undefined
    ? {}
    : address.family === "unix"
    ? { address: pathOf(address) }
    : { address: address.host, port: address.port }

export const isOurs = (error: unknown): error is Error & SocketError.Details & { readonly _tag: string } =>
  error instanceof Error && "_tag" in error && "operation" in error

const fieldsOf = (error: SocketError.Details & { readonly _tag: string }, host: string | undefined): object => {
  const { _tag, attempts, errno, operation, phase } = error
  const code = errno ?? codes[_tag]
  const common = code === undefined ? {} : { code }
  if (_tag === "NameNotFound" || _tag === "ResolverFailure") {
    return { ...common, syscall: "getaddrinfo", hostname: host }
  }
  if (phase === undefined) return { ...common, syscall: operation === "endWrite" ? "shutdown" : operation }
  const address = error.remoteAddress ?? attempts?.at(-1)?.address
  return { ...common, syscall: operation === "bind" ? "bind" : "connect", ...placeOf(address) }
}

/** The failure itself. `host` is the name that was dialled. An error that is not this library's stays as it is. */
export const toError = (cause: Cause.Cause<unknown>, host?: string): Error => {
  if (Cause.hasInterruptsOnly(cause)) return coded("ECANCELED", "The scope of this socket has closed")
  const error = Cause.squash(cause)
  if (!(error instanceof Error)) return new Error(String(error), { cause: error })
  return isOurs(error) ? Object.assign(error, fieldsOf(error, host)) : error
}
