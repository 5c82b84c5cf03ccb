/** The plain values that the network's model takes. `SimNetwork` exports them. */
import type * as Duration from "#effect/Duration"

/** How a link treats packets. By default it is instant and perfect. Probabilities are from 0 to 1. */
export interface Conditions {
  /** The time that a packet takes, one way. */
  readonly latency?: Duration.Input | undefined
  /** Each packet takes up to this much longer. Datagrams can overtake each other; a stream stays in order. */
  readonly jitter?: Duration.Input | undefined
  /** Bytes of payload a second, in each direction between two addresses. */
  readonly bandwidth?: number | undefined
  /** The probability that a packet is dropped. A datagram is lost; a stream retransmits, and so is only slower. */
  readonly loss?: number | undefined
  /** The probability that a datagram arrives twice. */
  readonly duplication?: number | undefined
  /** The probability that a datagram is late by up to twice the latency, or 2 ms if that is more. */
  readonly reordering?: number | undefined
  /** The probability that a chunk of a stream is cut in two, and that its rest is cut again. */
  readonly split?: number | undefined
  /** The probability that a chunk of a stream that is on its way waits for the next, and is read with it. */
  readonly merge?: number | undefined
}

/** A system call that can be made to fail. */
export type Call = "open" | "bind" | "listen" | "accept" | "connect" | "send" | "receive" | "shutdown" | "setOption"

/** The kinds of look-up. */
export type RecordType = "A" | "AAAA" | "SRV"
