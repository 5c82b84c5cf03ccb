/**
 * One socket, and the blocking that is emulated on its driver's tries. `Socket`, `Connection` and `Datagram` are views of
 * it. Its state belongs to four parts, each of which alone changes its own.
 *
 * A try always runs in the fiber that wants its result, after the wait and never as part of it. That is why an
 * interruption or a time-out loses nothing.
 */
import * as Effect from "#effect/Effect"
import type { Address } from "../../Address.js"
import { type Ending, type Errno, Readable, type Transport, Writable } from "../../Driver.js"
import type { Closed, Details, TimedOut } from "../../SocketError.js"
import { Deadline } from "../wait/waiting.js"
import { Closing } from "./closing.js"
import { isErrno } from "./errno.js"
import { Input } from "./input.js"
import { Link, type Operation } from "./link.js"
import { Output } from "./output.js"
import { Waits } from "./waits.js"

const longestBackOff = 100

export class Core extends Link {
  readonly waits: Waits = new Waits(this)
  readonly input: Input = new Input(this, this.waits)
  readonly output: Output = new Output(this, this.waits)
  readonly closing: Closing = new Closing(this.registry?.sockets.add(this))
  // These are not in a `WeakMap`, whose entries would keep a short connection alive until a full collection.
  /** The one `Socket` of this core, once somebody has asked for it. */
  view: object | undefined = undefined
  /** Where a connect that is under way is going. */
  dialled: Address | undefined = undefined
  /** False once something has to see its traffic as it passes. */
  mayLend = true

  get closed(): boolean {
    return this.closing.closed
  }

  close(ending: Ending = "close"): void {
    this.output.sendHeld()
    this.closing.close(this, ending)
  }

  /**
   * Tries until the call no longer blocks. `restore` is for a caller that is uninterruptible except while it waits.
   * `run` gives `EAGAIN` or `ERETRY` to wait, and must not give text as its result.
   */
  retry<A, E>(operation: Operation<E>, run: () => A | Errno, options: {
    readonly timeout?: number | undefined
    /** The caller has waited once already, under this. */
    readonly deadline?: Deadline | undefined
    readonly details?: Partial<Details> | undefined
    /** `run` has work to do even if the driver would have it wait, and asks the driver itself. */
    readonly eager?: boolean | undefined
    readonly restore?: ((wait: Effect.Effect<void>) => Effect.Effect<void>) | undefined
  } = {}): Effect.Effect<A, E | Closed | TimedOut> {
    const step = (deadline: Deadline | undefined, backOff: number): Effect.Effect<A, E | Closed | TimedOut> => {
      if (this.closed) return this.failClosed(operation.name)
      const limit = options.timeout ?? this.waits.timeout
      const maySkip = deadline === undefined && limit > 0 && options.eager !== true
      const result = maySkip && this.shouldWait(operation.events) ? "EAGAIN" : run()
      if (!isErrno(result)) return Effect.succeed(result)
      if (result !== "EAGAIN" && result !== "ERETRY") return Effect.fail(this.error(operation, result, options.details))
      const polling = result === "ERETRY"
      const events = polling ? 0 : operation.events
      const epoch = this.waits.expect(events)
      const running = deadline ?? new Deadline(limit)
      const wait = (left: number): Effect.Effect<A, E | Closed | TimedOut> => {
        if (left <= 0) {
          // No wait follows, and a socket that stayed watched would keep the process alive.
          this.waits.ready(0)
          return this.failTimedOut(operation.name, running.millis, options.details)
        }
        const change = this.waits.wait(operation.name, events, epoch, polling ? Math.min(left, backOff) : running)
        return Effect.flatMap(
          options.restore?.(change) ?? change,
          () => step(running, polling ? Math.min(backOff * 2, longestBackOff) : 1)
        )
      }
      return deadline === undefined && !polling ? wait(limit) : running.remaining(wait)
    }
    return Effect.suspend(() => {
      const looksOnce = (options.timeout ?? this.waits.timeout) === 0 && operation.events !== Writable
      return looksOnce ? this.caughtUp(Effect.suspend(() => step(undefined, 1))) : step(options.deadline, 1)
    })
  }

  /** For a look at the input that will not wait: first lets a driver that reads only on demand find what has come. */
  caughtUp<A, E>(look: Effect.Effect<A, E>): Effect.Effect<A, E> {
    const { handle } = this
    return handle.catchUp === undefined
      ? look
      : Effect.suspend(() => this.closed ? look : Effect.andThen(handle.catchUp?.() ?? Effect.void, look))
  }

  /**
   * Whether the driver would have an operation wait rather than try. Bytes that were put back come first.
   *
   * A fiber that has just been woken tries without asking. Asking uses up the socket's turn, and the next turn wakes all
   * who wait: enough of them would keep each other awake for ever.
   */
  shouldWait(events: number): boolean {
    const answered = (events & Readable) !== 0 && (this.input.hasUnread || this.input.isShut)
    return events !== 0 && !answered && this.transport.shouldWait(events)
  }

  /**
   * Puts a transport, such as TLS, on top of the present one, for every view of this socket. `wrap` is given the bytes
   * that were put back, in order, to read before any others.
   */
  upgrade<T extends Transport>(wrap: (lower: Transport, head: ReadonlyArray<Uint8Array>) => T): T {
    this.output.sendHeld()
    const head = this.input.unread
    this.input.clear()
    this.waits.unwatch()
    const upper = wrap(this.transport, head)
    this.stack(upper)
    this.waits.ready(Readable | Writable)
    return upper
  }
}
