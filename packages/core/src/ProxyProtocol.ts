/**
 * The PROXY protocol, versions 1 and 2: the header with which a load balancer tells a server who its client is.
 *
 * Whoever may send one can claim any address. So it is read only from peers that are listed, and those must send it.
 */
import type * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import { dual } from "#effect/Function"
import * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import { logAsPeer } from "#effect/workers"
import * as Address from "./Address.js"
import type { Connection } from "./Connection.js"
import { type Checked, integer, invalid, millis, quote } from "./internal/input/arguments.js"
import { toBytes } from "./internal/input/bytes.js"
import { oneOf } from "./internal/input/choice.js"
import { type Found, malformed, mayStartWith } from "./internal/proxy-protocol/codec.js"
import { compileTrust } from "./internal/proxy-protocol/trust.js"
import * as v1 from "./internal/proxy-protocol/v1.js"
import * as v2 from "./internal/proxy-protocol/v2.js"
import { unlessSilent } from "./internal/serve/drain.js"
import type { Core } from "./internal/socket/core.js"
import { counted } from "./internal/socket/errno.js"
import { scan, type Scanner } from "./internal/socket/scanning.js"
import { coreOf, extend } from "./internal/views/connection.js"
import { within } from "./internal/wait/within.js"
import type { WriteError } from "./SocketError.js"
import type { Details, FrameError, InvalidArgument } from "./SocketError.js"
import { FrameTooLarge, PermissionDenied, ProtocolViolation, UnexpectedEnd } from "./SocketError.js"

/** An extra (a TLV) of version 2. Type 1 is the ALPN protocol, 2 the host name, 5 a unique id, and 0x20 TLS details. */
export interface Field {
  readonly type: number
  readonly value: Uint8Array
}

/** What a proxy says of a connection. Mapped IPv4 addresses are given as IPv4. */
export interface Header {
  readonly version: 1 | 2
  /** The client. Absent if the proxy speaks for itself, as in a health check, or does not know. */
  readonly remoteAddress: Address.Address | undefined
  /** What the client connected to. Absent when `remoteAddress` is. */
  readonly localAddress: Address.Address | undefined
  /** How the client talks to the proxy. */
  readonly type: "stream" | "datagram"
  /** In order, without padding and the checksum. Empty when there is no client. */
  readonly fields: ReadonlyArray<Field>
}

/** A header to send. A `Header` is one. */
export interface Outgoing {
  readonly version: 1 | 2
  /** Give both addresses, or neither for a health check. Version 1 sends Unix addresses as `UNKNOWN`. */
  readonly remoteAddress?: Address.Input | undefined
  readonly localAddress?: Address.Input | undefined
  /** `stream` by default. This, `fields` and `checksum` need version 2, and addresses. */
  readonly type?: "stream" | "datagram" | undefined
  /** Text is sent as UTF-8. */
  readonly fields?: ReadonlyArray<{ readonly type: number; readonly value: Uint8Array | string }> | undefined
  /** Adds a CRC-32C. Off by default. */
  readonly checksum?: boolean | undefined
}

/** A header, and how many bytes it took. */
export interface Decoded {
  readonly header: Header
  readonly length: number
}

/** Options of `decode`. */
export interface DecodeOptions {
  /** The most bytes in a header of version 2: 4096 by default, and 65551 at most. One of version 1 never exceeds 107. */
  readonly maxSize?: number | undefined
}

/** Options of `accept` and `handler`. */
export interface Options extends DecodeOptions {
  /** The proxies: IP addresses, ranges such as `10.0.0.0/8`, and `unix` for any peer of a Unix socket. */
  readonly trusted: ReadonlyArray<string>
  /** How long a proxy has for the whole header: 5 seconds by default, or the socket's time-out if that is less. */
  readonly timeout?: Duration.Input | undefined
}

/** A connection whose addresses are those of its header, if that has any. Its `socket` keeps the real ones. */
export interface Relayed extends Connection {
  readonly proxyHeader: Header
  /** The peer that sent the header. */
  readonly proxyAddress: Address.Address
}

/** How `decode` can fail. */
export type DecodeError = FrameTooLarge | InvalidArgument | ProtocolViolation

/** How `accept` can fail. */
export type AcceptError = DecodeError | FrameError | PermissionDenied

const reading = "read PROXY header"
const writing = "encode PROXY header"
const defaultMaxSize = 4096
const defaultMillis = 5000

const maxSizeOf = ({ maxSize = defaultMaxSize }: DecodeOptions): Checked<number> =>
  integer(reading, "maxSize", maxSize, v2.smallest, v2.largest)

const find = (bytes: Uint8Array, maxSize: number): Found => {
  if (mayStartWith(bytes, v2.signature)) return v2.decode(bytes, maxSize)
  // What came instead is another protocol's first message, which may hold a secret, so it is not quoted.
  return mayStartWith(bytes, v1.signature) ? v1.decode(bytes) : malformed("the input does not start with one")
}

const refusal = (
  found: Extract<Found, { _tag: "Malformed" | "TooLarge" }>,
  details: Details
): FrameTooLarge | ProtocolViolation => {
  if (found._tag === "Malformed") return new ProtocolViolation({ ...details, detail: found.detail })
  const { maxSize, size } = found
  return new FrameTooLarge({ ...details, size, maxSize, detail: `it has more than ${maxSize} bytes` })
}

/**
 * Reads the header at the start of `bytes`, and gives none if it needs more of them. It verifies a checksum if there is
 * one, and keeps no reference to `bytes`. It decides nothing about trust.
 */
export const decode = (
  bytes: Uint8Array,
  options: DecodeOptions = {}
): Result.Result<Option.Option<Decoded>, DecodeError> =>
  Result.flatMap(maxSizeOf(options), (maxSize): Result.Result<Option.Option<Decoded>, DecodeError> => {
    const found = find(bytes, maxSize)
    if (found._tag === "Header") return Result.succeed(Option.some({ header: found.header, length: found.length }))
    return found._tag === "Incomplete"
      ? Result.succeed(Option.none())
      : Result.fail(refusal(found, { operation: reading }))
  })

/**
 * The bytes of a header, to write before any others. An IPv4 address beside an IPv6 one is sent mapped, and a zone is
 * left out. What the version cannot carry gives `InvalidArgument`.
 */
export const encode = (header: Outgoing): Result.Result<Uint8Array, InvalidArgument> =>
  Result.gen(function*() {
    const { checksum = false, type = "stream", version } = header
    if (version !== 1 && version !== 2) yield* invalid(writing, `version must be 1 or 2, not ${quote(version)}`)
    yield* oneOf(writing, "type", type, ["stream", "datagram"])
    const remoteAddress = header.remoteAddress === undefined ? undefined : yield* Address.parse(header.remoteAddress)
    const localAddress = header.localAddress === undefined ? undefined : yield* Address.parse(header.localAddress)
    if ((remoteAddress && Address.isInet(remoteAddress)) !== (localAddress && Address.isInet(localAddress))) {
      yield* invalid(writing, "it needs two internet addresses, two Unix addresses, or none")
    }
    const fields = (header.fields ?? []).map(({ type, value }) => ({ type, value: toBytes(value) }))
    for (const field of fields) {
      yield* integer(writing, "a field's type", field.type, 0, 255)
      if (field.type === v2.checksumField) yield* invalid(writing, "type 3 is the checksum: set checksum to true")
    }
    if ((version === 1 || remoteAddress === undefined) && (checksum || type !== "stream" || fields.length > 0)) {
      yield* invalid(writing, "fields, a checksum and the type datagram need version 2, and addresses")
    }
    if (version === 1) return v1.encode(remoteAddress, localAddress)
    const bytes = v2.encode({ version, remoteAddress, localAddress, type, fields }, checksum)
    yield* integer(writing, "its size", bytes.length, v2.smallest, v2.largest)
    return bytes
  })

/** `encode` and `write`: what a proxy does first on its connection to a server. */
export const send = (connection: Connection, header: Outgoing): Effect.Effect<void, InvalidArgument | WriteError> =>
  Effect.flatMap(Effect.fromResult(encode(header)), (bytes) => connection.write(bytes))

const settingsOf = (options: Options) =>
  Result.all({
    trusts: compileTrust(reading, options.trusted),
    maxSize: maxSizeOf(options),
    timeout: millis(reading, "timeout", options.timeout, defaultMillis)
  })

const nextHeader = (core: Core, maxSize: number): Scanner<Header, AcceptError> => (bytes, _, ended) => {
  const found = find(bytes, maxSize)
  if (found._tag === "Header") return Result.succeed({ value: found.header, length: found.length })
  if (found._tag !== "Incomplete") return Result.fail(counted(refusal(found, core.details(reading))))
  if (!ended) return undefined
  return Result.fail(counted(new UnexpectedEnd(core.details(reading, { detail: `${bytes.length} bytes came` }))))
}

const acceptWith = <C extends Connection>(
  connection: C,
  settings: ReturnType<typeof settingsOf>
): Effect.Effect<C & Relayed, AcceptError> =>
  Effect.flatMap(Effect.fromResult(settings), ({ maxSize, timeout, trusts }) => {
    const core = coreOf(connection)
    const proxyAddress = connection.remoteAddress
    const untrusted = { remoteAddress: proxyAddress, detail: "the peer is not a trusted proxy" }
    const header: Effect.Effect<Header, AcceptError> = trusts(proxyAddress)
      ? Effect.flatMap(
        within(timeout, scan(core, nextHeader(core, maxSize))),
        Option.match({ onNone: () => core.failTimedOut(reading, timeout), onSome: Effect.succeed })
      )
      : Effect.fail(counted(new PermissionDenied(core.details(reading, untrusted))))
    return Effect.map(Effect.onError(header, () => connection.close), (proxyHeader) =>
      extend(connection, {
        proxyHeader,
        proxyAddress,
        remoteAddress: proxyHeader.remoteAddress ?? proxyAddress,
        localAddress: proxyHeader.localAddress ?? connection.localAddress
      }))
  })

/**
 * Reads a connection's header, and gives a view of it with the client's addresses. What follows the header stays to be
 * read.
 *
 * It fails with `PermissionDenied` for a peer that is not trusted, before reading anything, and with
 * `ProtocolViolation`, `FrameTooLarge`, `UnexpectedEnd`, `TimedOut` or an error of the connection. It then closes the
 * connection, as it does when interrupted. `InvalidArgument` leaves it as it was.
 */
export const accept = <C extends Connection>(
  connection: C,
  options: Options
): Effect.Effect<C & Relayed, AcceptError> => Effect.suspend(() => acceptWith(connection, settingsOf(options)))

/**
 * Puts `accept` before a handler of `Service.serve`, and makes the client the `peer` of its logs. It goes outside
 * `Tls.handler`, since the header comes before the handshake. A bad header is that one handler's failure. It takes the
 * handler first, or last in a `pipe`.
 */
export const handler: {
  (options: Options): <C extends Connection, A, E, R>(
    handle: (connection: C & Relayed) => Effect.Effect<A, E, R>
  ) => (connection: C) => Effect.Effect<A, E | AcceptError, R>
  <C extends Connection, A, E, R>(
    handle: (connection: C & Relayed) => Effect.Effect<A, E, R>,
    options: Options
  ): (connection: C) => Effect.Effect<A, E | AcceptError, R>
} = dual(2, <A, E, R>(handle: (connection: Relayed) => Effect.Effect<A, E, R>, options: Options) => {
  const settings = settingsOf(options)
  return (connection: Connection) =>
    Effect.flatMap(
      unlessSilent(coreOf(connection), () => coreOf(connection).input.count > 0, acceptWith(connection, settings)),
      (relayed) =>
        logAsPeer(
          relayed.proxyAddress.toString(),
          relayed.remoteAddress.toString(),
          Effect.suspend(() => handle(relayed))
        )
    )
})

/** Fails as `accept` would on these options, so that a wrong one stops a program at its start, not at each client. */
export const checkOptions = (options: Options): Effect.Effect<void, InvalidArgument> =>
  Effect.asVoid(Effect.fromResult(settingsOf(options)))
