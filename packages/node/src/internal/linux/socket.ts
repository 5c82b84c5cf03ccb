/** What the parts of the native driver know of a socket, and which socket has which descriptor. */
import type { Address, Driver } from "effect-sockets"
import type { Libc } from "./libc.js"

export interface NativeSocket {
  readonly libc: Libc
  readonly fd: number
  readonly family: Address.Family
  readonly type: Driver.SocketType
  /** Its descriptor has been sent to another process. */
  shared: boolean
  /** It was adopted, or has had a raw option set, so any option may have any value. */
  foreignOptions: boolean
  /** Notes that a receive has just emptied the queue. */
  noteDrained(): void
  /** Takes `EPOLL*` bits from the poller. */
  notify(events: number): void
}

/** The open sockets of this thread, in every Layer, by descriptor. */
export const sockets: Array<NativeSocket | undefined> = []
