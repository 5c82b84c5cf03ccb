/**
 * The state of one socket, and the blocking that is emulated on its driver's tries. `Socket`, `Connection` and
 * `Datagram` are views of it.
 *
 * A try always runs in the fiber that wants its result, after the wait and never as part of it. That is why an
 * interruption or a time-out loses nothing.
 */
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Metrics from "#effect/metrics"
import type { Address } from "../../Address.js"
import type { Ending, Errno, Handle, Transport, Watcher } from "../../Driver.js"
import { Failed, HungUp, Readable, Writable } from "../../Driver.js"
import { Closed, type Details, TimedOut, WouldBlock } from "../../SocketError.js"
import * as SocketMetrics from "../../SocketMetrics.js"
import { defaultLingerMillis } from "../network/linger.js"
import type { Registry } from "../network/registry.js"
import type { Place } from "../network/roster.js"
import { Deadline, noted, type Subscribe, until } from "../wait/waiting.js"
import { counted, type Family } from "./errno.js"

/** An operation on a socket, as its errors and waits need to know it. */
export interface Operation<out E> {
  readonly name: string
  readonly family: Family<E>
  /** The readiness that it waits for. */
  readonly events: number
}

/** Writes that are under way; see `writing.ts`. */
export interface Outbox {
  readonly idle: boolean
}

interface Waiter {
  readonly events: number
  readonly wake: () => void
}

const longestBackOff = 100

export const isErrno = (value: unknown): value is Errno => typeof value === "string"

const orUndefined = (address: Address | Errno): Address | undefined => isErrno(address) ? undefined : address

export class Core implements Watcher {
  /** Where stream bytes go: the handle, or TLS on top of it. */
  transport: Transport
  closed = false
  /** The socket's time-out, in milliseconds. */
  timeout = Infinity
  lingerMillis: number = defaultLingerMillis
  /** Bytes that were put back, the next to read last. */
  unread: Array<Uint8Array> | undefined = undefined
  outbox: Outbox | undefined = undefined
  inputEnded = false
  outputEnded = false
  /** A write stopped part-way. */
  torn = false
  /** What ended the connection. The kernel says it once, and then pretends that the input ended cleanly. */
  fault: Errno | undefined = undefined
  bytesRead = 0
  bytesWritten = 0
  /** Counts calls of `ready`, so that a wait can tell that one came before it had subscribed. */
  epoch = 0
  onClose: (() => void) | undefined = undefined

  private local: Address | undefined = undefined
  private remote: Address | undefined = undefined
  private established = false
  private waiters: Set<Waiter> | undefined = undefined
  private parked: (() => void) | undefined = undefined
  private watched = 0
  private readonly place: Place<{ close(): void }> | undefined

  /** With no registry, the socket belongs to no Layer, and closes without lingering. */
  constructor(readonly handle: Handle, readonly registry: Registry | undefined) {
    this.transport = handle
    this.place = registry?.sockets.add(this)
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

  countRead(bytes: number): void {
    this.bytesRead += bytes
    Metrics.update(SocketMetrics.bytesRead, bytes)
  }

  countWritten(bytes: number): void {
    this.bytesWritten += bytes
    Metrics.update(SocketMetrics.bytesWritten, bytes)
  }

  details(operation: string, more?: Partial<Details>): Details {
    const local = this.localAddress
    const bound = local !== undefined && (local.family === "unix" ? local.kind !== "unnamed" : local.port !== 0)
    return { operation, localAddress: bound ? local : undefined, remoteAddress: this.remoteAddress, ...more }
  }

  /** The typed error for an errno. */
  error<E>(operation: Omit<Operation<E>, "events">, errno: Errno, more?: Partial<Details>): E {
    if (this.established && /^E(CONNRESET|CONNABORTED|TIMEDOUT|HOSTUNREACH|NETUNREACH|TLS)$/.test(errno)) {
      this.fault ??= errno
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

  /**
   * Tries until the call no longer blocks. `restore` is for a caller that is uninterruptible except while it waits.
   * `run` gives `EAGAIN` or `ERETRY` to wait, and must not give text as its result.
   */
  retry<A, E>(operation: Operation<E>, run: () => A | Errno, options: {
    readonly timeout?: number | undefined
    readonly details?: Partial<Details> | undefined
    /** `run` has work to do even if the driver would have it wait, and asks the driver itself. */
    readonly eager?: boolean | undefined
    readonly restore?: ((wait: Effect.Effect<void>) => Effect.Effect<void>) | undefined
  } = {}): Effect.Effect<A, E | Closed | TimedOut> {
    const step = (deadline: Deadline | undefined, backOff: number): Effect.Effect<A, E | Closed | TimedOut> => {
      if (this.closed) return this.failClosed(operation.name)
      const limit = options.timeout ?? this.timeout
      const maySkip = deadline === undefined && limit > 0 && options.eager !== true
      const result = maySkip && this.shouldWait(operation.events) ? "EAGAIN" : run()
      if (!isErrno(result)) return Effect.succeed(result)
      if (result !== "EAGAIN" && result !== "ERETRY") return Effect.fail(this.error(operation, result, options.details))
      const epoch = this.expect(result === "EAGAIN" ? operation.events : 0)
      const running = deadline ?? new Deadline(limit)
      return running.remaining((left) => {
        if (left <= 0) return this.failTimedOut(operation.name, limit, options.details)
        const polling = result === "ERETRY"
        const wait = this.wait(
          operation.name,
          polling ? 0 : operation.events,
          epoch,
          Math.min(left, polling ? backOff : left)
        )
        return Effect.flatMap(
          options.restore?.(wait) ?? wait,
          () => step(running, polling ? Math.min(backOff * 2, longestBackOff) : 1)
        )
      })
    }
    return Effect.suspend(() => step(undefined, 1))
  }

  /** Whether the driver would have an operation wait rather than try. Bytes that were put back come first. */
  shouldWait(events: number): boolean {
    return events !== 0 && (this.unread === undefined || (events & Readable) === 0) && this.transport.shouldWait(events)
  }

  /** Waits for readiness that comes after `epoch`, for the close, or for `millis`. */
  wait(operation: string, events: number, epoch: number, millis: number = Infinity): Effect.Effect<void> {
    if (events === Readable && millis === Infinity && this.canPark) return this.park(Effect.void, epoch)
    return noted([this.handle], operation, until(this.subscribe(events, epoch), millis))
  }

  /**
   * The commonest wait, for input with no time-out, at half the price: it goes straight on to `next`, and has no clean-up
   * for an interruption. There is room for one. If that is left behind, it only keeps the socket watched.
   */
  park<A, E>(next: Effect.Effect<A, E>, epoch: number = this.expect(Readable)): Effect.Effect<A, E> {
    if (!this.canPark) return Effect.andThen(this.wait("read", Readable, epoch), next)
    return Fibers.park((resume) => {
      if (this.epoch !== epoch || this.closed || this.parked !== undefined) return resume(next)
      this.parked = () => resume(next)
      this.watch(this.watched | Readable)
    })
  }

  private get canPark(): boolean {
    return this.parked === undefined && this.handle.noteWait === undefined
  }

  /** One call of `wake`, at readiness that comes after `epoch` or at the close. */
  subscribe(events: number, epoch: number = this.epoch): Subscribe {
    return (wake) => {
      const waiter = { events, wake }
      if (this.epoch !== epoch || this.closed) wake()
      else {
        ;(this.waiters ??= new Set()).add(waiter)
        this.watch(this.watched | events)
      }
      return () => {
        if (this.waiters?.delete(waiter) === true) this.ready(0)
      }
    }
  }

  /**
   * Subscribing comes a few steps after the try that blocked, and readiness in between must not be missed. So the
   * interest starts with the try.
   */
  expect(events: number): number {
    this.watch(this.watched | events)
    return this.epoch
  }

  ready(events: number): void {
    this.epoch = (this.epoch + 1) | 0
    const woken = (events & (Failed | HungUp)) === 0 ? events : -1
    const parked = this.parked
    if (parked !== undefined && (woken & Readable) !== 0) {
      this.parked = undefined
      parked()
    }
    if (this.waiters !== undefined && this.waiters.size > 0) {
      for (const waiter of [...this.waiters]) {
        const concerned = this.closed || (waiter.events & woken) !== 0
        if (concerned && this.waiters.delete(waiter)) waiter.wake()
      }
    }
    this.watch(this.wanted())
  }

  private wanted(): number {
    let events = this.parked === undefined ? 0 : Readable
    if (this.waiters !== undefined) { for (const waiter of this.waiters) events |= waiter.events }
    return events
  }

  private watch(events: number): void {
    if (events === this.watched || this.closed) return
    this.watched = events
    this.transport.watch(events, this)
  }

  /**
   * Puts a transport, such as TLS, on top of the present one, for every view of this socket. `wrap` is given the bytes
   * that were put back, in order, to read before any others.
   */
  upgrade<T extends Transport>(wrap: (lower: Transport, head: ReadonlyArray<Uint8Array>) => T): T {
    const head = this.unread?.reverse() ?? []
    this.unread = undefined
    this.watch(0)
    const upper = wrap(this.transport, head)
    this.transport = upper
    this.ready(Readable | Writable)
    return upper
  }

  close(ending: Ending = "close"): void {
    if (this.closed) return
    const { handle, registry, transport } = this
    this.watch(0)
    this.closed = true
    this.unread = undefined
    if (this.place !== undefined) registry?.sockets.remove(this.place)
    if (this.established) Metrics.modify(SocketMetrics.openConnections, -1)

    const how = handle.shared === true ? "release" : ending === "close" && this.lingerMillis === 0 ? "reset" : ending
    if (how === "close" && registry !== undefined && this.mustLinger()) {
      handle.noteLinger?.()
      registry.lingerers.add(transport, this.lingerMillis)
    } else transport.close(how)
    this.ready(HungUp)
    this.onClose?.()
  }

  /** Ends the output, if there is any that a plain close could destroy. */
  private mustLinger(): boolean {
    const { handle, transport } = this
    if (!this.established || handle.type !== "stream" || this.fault !== undefined) return false
    const layered = transport !== handle
    if (!layered && (this.bytesWritten === 0 || (this.inputEnded && transport.flush?.() !== "EAGAIN"))) return false
    return this.outputEnded || transport.shutdown("write") === undefined
  }
}
