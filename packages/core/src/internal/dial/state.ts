/** What one dial has done so far: its sockets, the steps that are under way, and the attempts that have failed. */
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import type * as Option from "#effect/Option"
import type * as Scope from "#effect/Scope"
import type { Connected, Event, Options } from "../../Client.js"
import type * as ProxyResolver from "../../ProxyResolver.js"
import { type Attempt, type DialError, TimedOut } from "../../SocketError.js"
import type { Core } from "../socket/core.js"
import { counted } from "../socket/errno.js"
import { operation, type Settings } from "./arguments.js"
import { attemptAt, furthest, type Place, verdict } from "./failures.js"
import { type Attributes, spanned } from "./spans.js"

/** The failure of one attempt, which the dial survives. Any other failure is that of `onEvent`, and ends it. */
export class Failed {
  constructor(readonly place: Place, readonly error: DialError) {}
}

export const timedOut = (millis: number): TimedOut =>
  counted(new TimedOut({ operation, detail: `after ${Duration.format(Duration.millis(millis))}` }))

/** Closes with no linger: a proxy that never answers would hold the socket, and no byte of the caller's is in it. */
export const discard = (core: Core): void => {
  core.fault ??= "ECONNABORTED"
  core.close()
}

export class Progress<E, R> {
  readonly sockets: Array<Core> = []
  private readonly attempts: Array<Attempt> = []
  /** An interrupted step stays here, which is how a time-out knows what it cut short. */
  private readonly underWay: Array<Place> = []
  private latest: Place
  private hasBegun = false
  private hasResolved = false

  constructor(
    private readonly target: string,
    readonly options: Options<E, R>,
    readonly settings: Settings,
    /** None if the dial must be direct. */
    readonly proxyResolver: ProxyResolver.Service | undefined,
    /** Owns every socket of the dial. */
    readonly scope: Scope.Closeable,
    private readonly traced: boolean
  ) {
    this.latest = { phase: "resolve", target }
  }

  emit(event: () => Event): Effect.Effect<unknown, E, R> {
    const { onEvent } = this.options
    return onEvent === undefined ? Effect.void : Effect.suspend(() => onEvent(event()))
  }

  resolving(): Effect.Effect<unknown, E, R> {
    return this.emit(() => {
      this.hasBegun = true
      return { _tag: "Resolving", target: this.target }
    })
  }

  /** A dial that was interrupted before its first event has no last one. */
  complete(connection: Option.Option<Connected>): Effect.Effect<unknown, E, R> {
    return this.hasBegun ? this.emit(() => ({ _tag: "Complete", connection })) : Effect.void
  }

  /** Says, the first time, that there is an address to try. */
  resolved(): Effect.Effect<unknown, E, R> {
    if (this.hasResolved) return Effect.void
    this.hasResolved = true
    return this.emit(() => ({ _tag: "Resolved" }))
  }

  span<A, E2, R2>(name: string, about: () => Attributes, effect: Effect.Effect<A, E2, R2>): Effect.Effect<A, E2, R2> {
    return this.traced ? spanned(name, about(), effect) : effect
  }

  annotate(about: () => Attributes): Effect.Effect<void> {
    return this.traced ? Effect.annotateCurrentSpan(about()) : Effect.void
  }

  /** Runs one step of an attempt. */
  at<A, R2>(place: Place, step: Effect.Effect<A, DialError, R2>): Effect.Effect<A, Failed, R2> {
    const leave = (): unknown => this.underWay.splice(this.underWay.indexOf(place), 1)
    return Effect.suspend(() => {
      this.underWay.push(this.latest = place)
      return Effect.matchEffect(step, {
        onSuccess: (value) => {
          leave()
          return Effect.succeed(value)
        },
        onFailure: (error) => {
          leave()
          return Effect.fail(new Failed(place, error))
        }
      })
    })
  }

  /** Notes an attempt's failure, and gives none for it. */
  survive<A, R2>(attempt: Effect.Effect<Option.Option<A>, E | Failed, R2>): Effect.Effect<Option.Option<A>, E, R2> {
    return Effect.catch(attempt, (failure): Effect.Effect<Option.Option<A>, E> => {
      if (!(failure instanceof Failed)) return Effect.fail(failure)
      const { error, place } = failure
      // Here and not at the look-up, since a name that has addresses in only one family is no failure.
      if (error._tag === "NameNotFound" || error._tag === "ResolverFailure") counted(error)
      this.attempts.push(attemptAt(place, error))
      return Effect.succeedNone
    })
  }

  /** The error of a dial whose attempts have all failed. */
  exhausted(): DialError {
    return verdict(furthest(this.attempts), this.attempts)
  }

  /** The error of a dial that ran out of time. */
  expired(): DialError {
    const error = timedOut(this.settings.timeout)
    const places = new Set(this.underWay.length > 0 ? this.underWay : [this.latest])
    const cutShort = [...places].map((place) => attemptAt(place, error))
    return verdict(furthest(cutShort), [...this.attempts, ...cutShort])
  }
}
