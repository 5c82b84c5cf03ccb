/** The readiness of a socket. Waiting for it consumes nothing, so it is always safe to race or time out. */
import type * as Duration from "#effect/Duration"
import type * as Effect from "#effect/Effect"
import type * as Stream from "#effect/Stream"
import type { Closed, InvalidArgument, WaitError } from "./SocketError.js"

/** What to check or wait for. */
export type Interest = "readable" | "writable" | "either"

/** What holds. `readable` and `writable` are set only if they were asked for; the other two always count. */
export interface Condition {
  /** A receive or an accept would not wait. That includes the end of input. */
  readonly readable: boolean
  /** A send would not wait. */
  readonly writable: boolean
  /** An error is pending, and the next operation reports it. */
  readonly error: boolean
  /** Both directions have ended, or the socket is closed. */
  readonly hangup: boolean
}

/** Options of a socket's `conditions`. */
export interface StreamOptions {
  /** Fail with `TimedOut` when a pull has waited for the socket's time-out. Off by default. */
  readonly useTimeout?: boolean | undefined
}

/** Something whose readiness can be watched. */
export interface Source {
  /** What holds now. A closed socket reports `hangup` alone. */
  conditionCheck(interest: Interest): Effect.Effect<Condition>
  /** Waits until something holds. `timeout` is the socket's own by default; at 0 it looks once. */
  conditionWait(
    interest: Interest,
    options?: { readonly timeout?: Duration.Input | undefined }
  ): Effect.Effect<Condition, WaitError | InvalidArgument>
  /**
   * Emits on each pull, as soon as something holds: again and again, unless the consumer reads or writes in between. It
   * has no time-out, and ends after a `hangup` that leaves nothing to read.
   */
  conditions(interest: Interest): Stream.Stream<Condition, Closed>
}
