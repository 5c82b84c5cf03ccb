/**
 * Every failure of this library: one tagged class per cause, and one union per family of operation.
 *
 * An error names its operation and addresses, and its message reads as a line in a log:
 * `connect 127.0.0.1:5432 via socks5://gate:1080: connection refused`.
 */
import type { YieldableError } from "#effect/Cause"
import * as Predicate from "#effect/Predicate"
import type { Address } from "./Address.js"
import { inUnion, tagged } from "./internal/tagged.js"

/** The step of a dial in which something went wrong. */
export type Phase = "resolve" | "connect" | "proxy" | "tls"

/** One failed try at reaching a target. */
export interface Attempt {
  /** The address that was dialled, which is the proxy's if there was one. Absent if no name resolved. */
  readonly address?: Address | undefined
  /** The proxy, as a URI with no credentials. */
  readonly via?: string | undefined
  readonly phase: Phase
  readonly error: DialError
}

/** What every error says about its circumstances. */
export interface Details {
  /** What was being done, such as `connect`, `read` or `parse address`. */
  readonly operation: string
  /** The name or text that was asked for, where that is not an address. */
  readonly target?: string | undefined
  readonly localAddress?: Address | undefined
  readonly remoteAddress?: Address | undefined
  /** The proxy in use, as a URI with no credentials. */
  readonly via?: string | undefined
  /** The system's name for the cause, such as `ECONNREFUSED`. */
  readonly errno?: string | undefined
  /** More about the cause, in words. */
  readonly detail?: string | undefined
  /** For a dial: the step that failed. */
  readonly phase?: Phase | undefined
  /** For a dial: every attempt, in the order in which they failed. The message shows the first 16. */
  readonly attempts?: ReadonlyArray<Attempt> | undefined
  readonly cause?: unknown
}

/** The constructor of an error with the given tag and, besides its `Details`, the given fields. */
export type ErrorClass<Tag extends string, Fields = unknown> = new(
  details: Details & Fields
) => YieldableError & Details & Fields & { readonly _tag: Tag }

/** Why a certificate is refused. */
export type CertificateReason =
  | "UnknownCa"
  | "BadIdentity"
  | "NotActivated"
  | "Expired"
  | "Revoked"
  | "Insecure"
  | "Other"

/** What a proxy answered. */
export interface ProxyReply {
  /** The HTTP status, or the SOCKS reply code. */
  readonly status?: number | undefined
  /** The `Proxy-Authenticate` header of an HTTP proxy. */
  readonly challenge?: string | undefined
}

/** Another socket is bound to the address, or a file stands at the Unix path. */
export class AddressInUse extends tagged("AddressInUse", "address already in use") {}

/** The address is not one of this host's, or the host has run out of ports. */
export class AddressNotAvailable extends tagged("AddressNotAvailable", "address not available") {}

/** The peer's certificate did not pass. `reasons` lists every check that is known to have failed. */
export class BadCertificate extends tagged<"BadCertificate", { readonly reasons: ReadonlyArray<CertificateReason> }>(
  "BadCertificate",
  "certificate refused"
) {}

/** A write after `endWrite`, or to a peer that has closed. */
export class BrokenPipe extends tagged("BrokenPipe", "the connection no longer takes output") {}

/** The socket was closed on this side, before the operation or during it. */
export class Closed extends tagged("Closed", "already closed") {}

/** Nothing listens at the address. */
export class ConnectionRefused extends tagged("ConnectionRefused", "connection refused") {}

/** The peer aborted the connection. Bytes that were on their way may be lost. */
export class ConnectionReset extends tagged("ConnectionReset", "connection reset by peer") {}

/** A frame is longer than `maxSize`. `size` is its stated length, or as much of it as was seen. */
export class FrameTooLarge extends tagged<"FrameTooLarge", { readonly size: number; readonly maxSize: number }>(
  "FrameTooLarge",
  "frame too large"
) {}

/** No route leads to the host, or it does not answer on its network. */
export class HostUnreachable extends tagged("HostUnreachable", "host unreachable") {}

/** A value that the caller gave cannot be used. The message names it. */
export class InvalidArgument extends tagged("InvalidArgument", "invalid argument") {}

/** The datagram is larger than the socket or the path can carry. */
export class MessageTooLarge extends tagged("MessageTooLarge", "message too large") {}

/** The name does not exist, or has no record of the kind that was asked for. */
export class NameNotFound extends tagged("NameNotFound", "name not found") {}

/** No route leads to the address's network. */
export class NetworkUnreachable extends tagged("NetworkUnreachable", "network unreachable") {}

/** The operation needs a peer, and the socket has none. */
export class NotConnected extends tagged("NotConnected", "not connected") {}

/** The Unix path, or its directory, does not exist. */
export class PathNotFound extends tagged("PathNotFound", "no such file or directory") {}

/** The system forbids it: a privileged port, a file's mode, a firewall, or a broadcast that was not enabled. */
export class PermissionDenied extends tagged("PermissionDenied", "permission denied") {}

/** The peer sent something that the protocol in use does not allow. */
export class ProtocolViolation extends tagged("ProtocolViolation", "protocol violation") {}

/** The proxy rejected the credentials that were sent. */
export class ProxyAuthFailed
  extends tagged<"ProxyAuthFailed", ProxyReply>("ProxyAuthFailed", "the proxy rejected the credentials")
{}

/** The proxy gave an error, or an answer that cannot be understood. */
export class ProxyFailed extends tagged<"ProxyFailed", ProxyReply>("ProxyFailed", "the proxy failed") {}

/** The proxy asks for credentials, and none were given. */
export class ProxyNeedsAuth
  extends tagged<"ProxyNeedsAuth", ProxyReply>("ProxyNeedsAuth", "the proxy needs credentials")
{}

/** The proxy's rules forbid the destination. */
export class ProxyNotAllowed
  extends tagged<"ProxyNotAllowed", ProxyReply>("ProxyNotAllowed", "the proxy does not allow this connection")
{}

/** The look-up got no usable answer. Unlike `NameNotFound`, it may work later. */
export class ResolverFailure extends tagged("ResolverFailure", "name look-up failed") {}

/** Any other failure of a system call. `errno` names it. */
export class SystemFailure extends tagged("SystemFailure", "system call failed") {}

/** A time-out of this library or of the system ran out. */
export class TimedOut extends tagged("TimedOut", "timed out") {}

/** A TLS handshake or record failed, for a reason other than the peer's certificate. */
export class TlsFailed extends tagged("TlsFailed", "TLS failed") {}

/** One peer already has as many connections as it may. */
export class TooManyConnections extends tagged("TooManyConnections", "too many connections from this peer") {}

/** The process or the system has no descriptor left. See `ulimit -n`. */
export class TooManyOpenFiles extends tagged("TooManyOpenFiles", "too many open files") {}

/** The input ended in the middle of something. The bytes that did arrive can still be read. */
export class UnexpectedEnd extends tagged("UnexpectedEnd", "input ended early") {}

/** The driver, or the system under it, cannot do this. */
export class Unsupported extends tagged<"Unsupported", { readonly driver: string }>("Unsupported", "not supported") {}

/** An operation that was told not to wait would have had to. */
export class WouldBlock extends tagged("WouldBlock", "not ready") {}

/** An earlier write was interrupted or timed out part-way, so anything more would corrupt the stream. */
export class WriteInterrupted extends tagged("WriteInterrupted", "an earlier write stopped part-way") {}

/** Making or adopting a socket. */
export type OpenError = InvalidArgument | PermissionDenied | TooManyOpenFiles | Unsupported | SystemFailure

/** Binding and listening. */
export type BindError = OpenError | AddressInUse | AddressNotAvailable | Closed | PathNotFound

/** Accepting a client. */
export type AcceptError = Closed | InvalidArgument | TimedOut | TooManyOpenFiles | Unsupported | SystemFailure

/** Connecting to one address. */
export type ConnectError =
  | BindError
  | ConnectionRefused
  | ConnectionReset
  | HostUnreachable
  | NetworkUnreachable
  | TimedOut

/** Reading or changing a socket's options and state. */
export type OptionError =
  | AddressNotAvailable
  | Closed
  | InvalidArgument
  | NotConnected
  | PermissionDenied
  | Unsupported
  | SystemFailure

/** Waiting for a condition. */
export type WaitError = Closed | TimedOut

/** Reading from a connection. */
export type ReadError = Closed | ConnectionReset | TimedOut | TlsFailed | SystemFailure

/** Writing to a connection. */
export type WriteError = ReadError | BrokenPipe | WriteInterrupted

/** Receiving on a socket of any type. */
export type ReceiveError =
  | ReadError
  | ConnectionRefused
  | HostUnreachable
  | InvalidArgument
  | NetworkUnreachable
  | NotConnected
  | Unsupported

/** Sending on a socket of any type. */
export type SendError =
  | ReceiveError
  | WriteError
  | AddressNotAvailable
  | MessageTooLarge
  | PathNotFound
  | PermissionDenied

/** Reading a frame. */
export type FrameError = ReadError | FrameTooLarge | InvalidArgument | UnexpectedEnd

/** Writing a frame. */
export type FrameWriteError = WriteError | FrameTooLarge | InvalidArgument

/** Looking up a name. */
export type ResolveError = InvalidArgument | NameNotFound | ResolverFailure

/** A proxy's refusal. */
export type ProxyError = ProxyAuthFailed | ProxyFailed | ProxyNeedsAuth | ProxyNotAllowed

/** A TLS handshake. */
export type TlsError = ReadError | BadCertificate | InvalidArgument

/** Reaching a target: resolving, connecting, and negotiating proxies and TLS. */
export type DialError = ConnectError | ResolveError | ProxyError | TlsError

/** Any error of this library. */
export type SocketError = DialError | SendError | FrameError | ProtocolViolation | TooManyConnections | WouldBlock

/** Whether a value is one of this module's errors. `Framing.InvalidFrame` is not, nor another library's with the same tag. */
export const is = (value: unknown): value is SocketError =>
  Predicate.hasProperty(value, inUnion) && value[inUnion] === true

const passingErrno = /^E(AGAIN|INTR|NOBUFS|NOMEM|(NET|HOST)(DOWN|UNREACH)|NETRESET|CONN(REFUSED|RESET|ABORTED))$/

/** SOCKS5's general failure, SOCKS4's one word for any failure, and the HTTP statuses that invite another try. */
const passingStatuses: ReadonlySet<number> = new Set([1, 91, 408, 429, 500, 502, 503, 504])

/**
 * Whether trying again later, on a new connection, can help: the peer or the network failed, or something ran short. It
 * is false where the arguments, the credentials or the peer's answer would have to change, and for any other value than a
 * `SocketError`. It does not say that a request is safe to repeat: the peer may have acted on it.
 */
export const isTransient = (error: unknown): boolean => {
  if (!is(error)) return false
  switch (error._tag) {
    case "BrokenPipe":
    case "ConnectionRefused":
    case "ConnectionReset":
    case "HostUnreachable":
    case "NetworkUnreachable":
    case "ResolverFailure":
    case "TimedOut":
    case "TooManyConnections":
    case "TooManyOpenFiles":
    case "UnexpectedEnd":
    case "WouldBlock":
    case "WriteInterrupted":
      return true
    // A client has run out of ports, or its server has yet to make its socket file.
    case "AddressNotAvailable":
    case "PathNotFound":
      return error.operation === "connect"
    case "ProxyFailed":
      return error.status === undefined ? isTransient(error.cause) : passingStatuses.has(error.status)
    case "TlsFailed":
      return Predicate.hasProperty(error.cause, "code") && error.cause.code === "ECONNRESET"
    case "SystemFailure":
      return passingErrno.test(error.errno ?? "")
    default:
      return false
  }
}
