/** What every part of a socket shares: the way to its driver, its addresses, and how a failure becomes a typed error. */
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Metrics from "#effect/metrics"
import type { Address } from "../../Address.js"
import type { Errno, Handle, Transport } from "../../Driver.js"
import { Closed, type Details, TimedOut, WouldBlock } from "../../SocketError.js"
import * as SocketMetrics from "../../SocketMetrics.js"
import type { Registry } from "../network/registry.js"
import { counted, type Family, isErrno } from "./errno.js"

/** An operation on a socket, as its errors and waits need to know it. */
export interface Operation<out E> {
  readonly name: string
  readonly family: Family<E>
  /** The readiness that it waits for. */
  readonly events: number
}

const orUndefined = (address: Address | Errno): Address | undefined => isErrno(address) ? undefined : address

export abstract class Link {
  private top: Transport
  private ending: Errno | undefined = undefined
  private local: Address | undefined = undefined
  private remote: Address | undefined = undefined
  private established = false

  /** With no registry, the socket belongs to no Layer, and closes without lingering. */
  constructor(readonly handle: Handle, readonly registry: Registry | undefined) {
    this.top = handle
  }

  abstract get closed(): boolean

  /** Where stream bytes go: the handle, or TLS on top of it. */
  get transport(): Transport {
    return this.top
  }

  protected stack(upper: Transport): void {
    this.top = upper
  }

  /** What ended the connection. The kernel says it once, and then pretends that the input ended cleanly. */
  get fault(): Errno | undefined {
    return this.ending
  }

  /** The first fault stands. */
  noteFault(errno: Errno): void {
    this.ending ??= errno
  }

  get driver(): string {
    return this.registry?.driver ?? "custom"
  }

  /** The local address, or the last one known. */
  get localAddress(): Address | undefined {
    if (!this.closed && !this.established) this.local = orUndefined(this.handle.localAddress())
    return this.local
  }

  /** The peer's address, or the last one known. */
  get remoteAddress(): Address | undefined {
    if (!this.closed && !this.established) this.remote = orUndefined(this.handle.remoteAddress()) ?? this.remote
    return this.remote
  }

  /** Notes that a stream or seqpacket socket has its peer. Its addresses are fixed from here on. */
  establish(dialled?: Address): void {
    if (this.established || this.closed || this.handle.type === "datagram") return
    this.local = this.localAddress
    this.remote = this.remoteAddress ?? dialled
    this.established = true
    Metrics.update(SocketMetrics.connections, 1)
    Metrics.modify(SocketMetrics.openConnections, 1)
  }

  get isEstablished(): boolean {
    return this.established
  }

  details(operation: string, more?: Partial<Details>): Details {
    const local = this.localAddress
    const bound = local !== undefined && (local.family === "unix" ? local.kind !== "unnamed" : local.port !== 0)
    return { operation, localAddress: bound ? local : undefined, remoteAddress: this.remoteAddress, ...more }
  }

  /** The typed error for an errno. */
  error<E>(operation: Omit<Operation<E>, "events">, errno: Errno, more?: Partial<Details>): E {
    if (this.established && /^E(CONNRESET|CONNABORTED|TIMEDOUT|HOSTUNREACH|NETUNREACH|TLS)$/.test(errno)) {
      this.noteFault(errno)
    }
    const cause = this.transport.cause
    const explained = cause instanceof Error ? { cause, detail: cause.message, ...more } : more
    const real = errno === "EPIPE" ? this.fault ?? errno : errno
    return operation.family(
      real,
      this.details(operation.name, explained),
      this.registry?.source ?? { name: this.driver }
    )
  }

  failClosed(operation: string): Effect.Effect<never, Closed> {
    return Effect.fail(counted(new Closed(this.details(operation))))
  }

  failTimedOut(operation: string, millis: number, more?: Partial<Details>): Effect.Effect<never, TimedOut> {
    const detail = `after ${Duration.format(Duration.millis(millis))}`
    return Effect.fail(counted(new TimedOut(this.details(operation, { detail, ...more }))))
  }

  /** Runs a call that never blocks. */
  call<A, E>(
    operation: Omit<Operation<E>, "events">,
    run: () => A | Errno,
    more?: Partial<Details>
  ): Effect.Effect<A, E | Closed> {
    return Effect.suspend((): Effect.Effect<A, E | Closed> => {
      if (this.closed) return this.failClosed(operation.name)
      const result = run()
      return isErrno(result) ? Effect.fail(this.error(operation, result, more)) : Effect.succeed(result)
    })
  }

  /** Makes one try, and fails with `WouldBlock` where `retry` would wait. */
  once<A, E>(
    operation: Operation<E>,
    run: () => A | Errno,
    more?: Partial<Details>
  ): Effect.Effect<A, E | Closed | WouldBlock> {
    const family: Family<E | WouldBlock> = (errno, details, driver) =>
      errno === "EAGAIN" || errno === "ERETRY" ? new WouldBlock(details) : operation.family(errno, details, driver)
    return this.call({ name: operation.name, family }, run, more)
  }
}
