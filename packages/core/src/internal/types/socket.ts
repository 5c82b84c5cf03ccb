/** The plain values that a socket takes. `Socket` exports them; they are here so that what is under it can name them. */
import type * as Duration from "#effect/Duration"
import type * as Address from "../../Address.js"

/** What can be sent: bytes, text as UTF-8, or vectors to gather. */
export type Payload = Uint8Array | string | ReadonlyArray<Uint8Array>

/** A flag of one send or receive, by name or as Linux's `MSG_*` bits. `MSG_TRUNC` and `MSG_ZEROCOPY` are refused. */
export type Flag = "outOfBand" | "dontRoute" | "endOfRecord" | "more" | number

/** Options of one send. */
export interface SendOptions {
  readonly flags?: ReadonlyArray<Flag> | undefined
}

/** Options of one receive. */
export interface ReceiveOptions extends SendOptions {
  /** Leave the data to be received again. */
  readonly peek?: boolean | undefined
}

/** Which of a multicast group's datagrams to hear. */
export interface MembershipOptions {
  /** The IP address of the one sender to hear. By default, any. Join again for each further sender. */
  readonly source?: string | Address.Inet | undefined
  /** The name of the interface to hear them on, such as `eth0`. By default, routing chooses one. */
  readonly interface?: string | undefined
}

/** Options of `bind`. */
export interface BindOptions {
  /** Bind although old connections still hold the port. On by default for TCP only: on UDP it shares the port. */
  readonly reuseAddress?: boolean | undefined
  /** The permissions of a socket file, such as `0o600`. By default the umask decides. */
  readonly mode?: number | undefined
  /** First remove a socket file that nobody listens on. A live socket, or any other file, stays. Off by default. */
  readonly reclaim?: boolean | undefined
}

/** The typed options, as `getOption` gives them. Where no default is stated, it is the system's. */
export interface OptionValues {
  /** Send small segments at once. On by default. */
  readonly noDelay: boolean
  readonly keepAlive: boolean
  /** The silence before the first keep-alive probe, in whole seconds. */
  readonly keepAliveIdle: Duration.Duration
  /** The time between probes, in whole seconds. */
  readonly keepAliveInterval: Duration.Duration
  /** How many unanswered probes end the connection. */
  readonly keepAliveCount: number
  /** How long sent data may go unacknowledged before the connection fails. */
  readonly userTimeout: Duration.Duration
  readonly receiveBufferSize: number
  readonly sendBufferSize: number
  /** How long a closed connection may take, in the background, to deliver its output: 30 s. At 0, closing resets. */
  readonly linger: Duration.Duration
  /** The hop limit of unicast packets. */
  readonly ttl: number
  /** The type-of-service byte, or IPv6's traffic class. */
  readonly tos: number
  readonly reuseAddress: boolean
  /** Share the port with other sockets that set this too. Set it before `bind`. */
  readonly reusePort: boolean
  /** Keep IPv4 off an IPv6 socket. Set it before `bind`. */
  readonly ipv6Only: boolean
  /** Allow sending to a broadcast address. */
  readonly broadcast: boolean
  /** The hop limit of multicast packets. */
  readonly multicastTtl: number
  /** Deliver multicast to this host too. */
  readonly multicastLoopback: boolean
  /** Receive the sender's credentials with each message on a Unix socket. */
  readonly receiveCredentials: boolean
  /** Receive each datagram's destination and interface. */
  readonly receivePacketInfo: boolean
  /** Receive the time at which the kernel got each datagram. */
  readonly receiveTimestamp: boolean
  /** Receive each datagram's type of service. */
  readonly receiveTos: boolean
  /** Receive each datagram's remaining hops. */
  readonly receiveTtl: boolean
}

/** Any of the typed options, to set. */
export type Options = {
  readonly [K in keyof OptionValues]?:
    | (OptionValues[K] extends Duration.Duration ? Duration.Input : OptionValues[K])
    | undefined
}
