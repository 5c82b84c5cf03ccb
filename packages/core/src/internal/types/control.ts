/** The plain values of `ControlMessage`, which exports them. */

/** A control message, by the numbers and layout of 64-bit Linux. A plain object will do. */
export interface ControlMessage {
  readonly level: number
  readonly type: number
  readonly data: Uint8Array
}

/** This host's end of a datagram's path. */
export interface PacketInfo {
  /** The IP address that it was sent to, or is to come from. */
  readonly host: string
  /** The interface that it came through, or is to leave by. With 0, routing chooses. */
  readonly interfaceIndex: number
}
