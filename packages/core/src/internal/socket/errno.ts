/** From a driver's errno to the typed error of an operation's family. */
import * as Metrics from "#effect/metrics"
import type { Driver, Errno } from "../../Driver.js"
import * as Errors from "../../SocketError.js"
import * as SocketMetrics from "../../SocketMetrics.js"

export const isErrno = (value: unknown): value is Errno => typeof value === "string"

const classes = {
  AddressInUse: [Errors.AddressInUse, "EADDRINUSE"],
  AddressNotAvailable: [Errors.AddressNotAvailable, "EADDRNOTAVAIL", "ENODEV"],
  BrokenPipe: [Errors.BrokenPipe, "EPIPE"],
  ConnectionRefused: [Errors.ConnectionRefused, "ECONNREFUSED"],
  ConnectionReset: [Errors.ConnectionReset, "ECONNRESET", "ECONNABORTED", "ENETRESET"],
  HostUnreachable: [Errors.HostUnreachable, "EHOSTUNREACH", "EHOSTDOWN"],
  InvalidArgument: [
    Errors.InvalidArgument,
    "EINVAL",
    "EBADF",
    "ENOTSOCK",
    "EDESTADDRREQ",
    "EISCONN",
    "EALREADY",
    "EPROTOTYPE",
    "ENAMETOOLONG",
    "ETOOMANYREFS"
  ],
  MessageTooLarge: [Errors.MessageTooLarge, "EMSGSIZE"],
  NetworkUnreachable: [Errors.NetworkUnreachable, "ENETUNREACH", "ENETDOWN"],
  NotConnected: [Errors.NotConnected, "ENOTCONN"],
  PathNotFound: [Errors.PathNotFound, "ENOENT", "ENOTDIR"],
  PermissionDenied: [Errors.PermissionDenied, "EACCES", "EPERM", "EROFS"],
  TimedOut: [Errors.TimedOut, "ETIMEDOUT"],
  TlsFailed: [Errors.TlsFailed, "ETLS"],
  TooManyOpenFiles: [Errors.TooManyOpenFiles, "EMFILE", "ENFILE"],
  Unsupported: [
    Errors.Unsupported,
    "ENOTSUP",
    "EOPNOTSUPP",
    "EAFNOSUPPORT",
    "EPROTONOSUPPORT",
    "ESOCKTNOSUPPORT",
    "ENOPROTOOPT"
  ]
} as const

type Tag = keyof typeof classes

const tags = new Map<string, Tag>(
  Object.entries(classes).flatMap(([tag, [, ...errnos]]) => errnos.map((errno) => [errno, tag as Tag] as const))
)

/** Whom an `Unsupported` names. */
export type Origin = Pick<Driver, "name" | "runtime">

/** Such as `on the portable driver`. */
export const onDriver = ({ name, runtime }: Origin): string =>
  runtime === undefined ? `on the ${name} driver` : `on the ${name} driver under ${runtime}`

/** The errors that an operation may give. An errno whose own class is not among them is a `SystemFailure`. */
export interface Family<out E> {
  (errno: Errno, details: Errors.Details, driver: Origin): E
}

/** Counts an error in the metrics, and gives it back. */
export const counted = <E extends { readonly _tag: string }>(error: E): E => {
  Metrics.update(SocketMetrics.errors, error._tag)
  return error
}

const family =
  <const T extends Tag>(
    members: ReadonlyArray<T>
  ): Family<Extract<Errors.SocketError, { _tag: T | "SystemFailure" }>> =>
  (errno, details, driver) => {
    const tag: Tag | undefined = members.find((member) => member === tags.get(errno))
    const also = (text: string): string => details.detail === undefined ? text : `${details.detail} (${text})`
    const error = tag === undefined
      ? new Errors.SystemFailure({ ...details, errno, detail: also(errno) })
      : tag === "Unsupported"
      ? new Errors.Unsupported({ ...details, errno, driver: driver.name, detail: also(onDriver(driver)) })
      : new classes[tag][0]({
        ...details,
        errno,
        detail: tag === "InvalidArgument" ? also(errno) : details.detail
      })
    return counted(error as Extract<Errors.SocketError, { _tag: T | "SystemFailure" }>)
  }

const open = ["InvalidArgument", "PermissionDenied", "TooManyOpenFiles", "Unsupported"] as const
const bind = [...open, "AddressInUse", "AddressNotAvailable", "PathNotFound"] as const
const unreachable = ["ConnectionRefused", "HostUnreachable", "NetworkUnreachable"] as const
const read = ["ConnectionReset", "TimedOut", "TlsFailed"] as const
const misuse = ["InvalidArgument", "NotConnected", "Unsupported"] as const

export const opening: Family<Errors.OpenError> = family(open)
export const binding: Family<Errors.BindError> = family(bind)
export const accepting: Family<Errors.AcceptError> = family([
  "InvalidArgument",
  "TimedOut",
  "TooManyOpenFiles",
  "Unsupported"
])
export const connecting: Family<Errors.ConnectError> = family([...bind, ...unreachable, "ConnectionReset", "TimedOut"])
export const configuring: Family<Errors.OptionError> = family([...misuse, "AddressNotAvailable", "PermissionDenied"])
export const reading: Family<Errors.ReadError> = family(read)
export const writing: Family<Errors.WriteError> = family([...read, "BrokenPipe"])
export const receiving: Family<Errors.ReceiveError> = family([...read, ...unreachable, ...misuse])
export const sending: Family<Errors.SendError> = family([
  ...read,
  ...unreachable,
  ...misuse,
  "AddressNotAvailable",
  "BrokenPipe",
  "MessageTooLarge",
  "PathNotFound",
  "PermissionDenied"
])
