/** One dial under way: what it was asked, its sockets, the steps that it is in, and the attempts that have failed. */
import * as Cause from "#effect/Cause"
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Exit from "#effect/Exit"
import * as Option from "#effect/Option"
import * as Scope from "#effect/Scope"
import type { Connected, Event, Options } from "../../Client.js"
import type * as ProxyResolver from "../../ProxyResolver.js"
import { type Attempt, type DialError, TimedOut } from "../../SocketError.js"
import type { Core } from "../socket/core.js"
import { counted } from "../socket/errno.js"
import { coreOf } from "../views/connection.js"
import { isDone } from "../wait/steps.js"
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
  core.noteFault("ECONNABORTED")
  core.close()
}

export class Dialling<E, R> {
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
    if (isDone(step)) return Effect.succeed(step.value)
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

  /** Tries one item after another, until one gives a result. Failing to list them is a failed attempt too. */
  firstOf<Item, A, R2, R3>(
    items: Effect.Effect<ReadonlyArray<Item>, Failed, R2>,
    attempt: (item: Item, isLast: boolean) => Effect.Effect<Option.Option<A>, E | Failed, R3>
  ): Effect.Effect<Option.Option<A>, E, R2 | R3> {
    const from = (list: ReadonlyArray<Item>, index: number): Effect.Effect<Option.Option<A>, E | Failed, R3> => {
      const item = list[index]
      if (item === undefined) return Effect.succeedNone
      return index === list.length - 1 ? attempt(item, true) : Effect.flatMap(
        this.survive(attempt(item, false)),
        (outcome) => Option.isSome(outcome) ? Effect.succeed(outcome) : from(list, index + 1)
      )
    }
    return this.survive(Effect.flatMap(items, (list) => from(list, 0)))
  }

  /** Closes every socket but the winner, which stays in the dial's scope, and tells `onEvent`. */
  conclude(
    exit: Exit.Exit<Connected, DialError | E>,
    admitInterruption: Effect.Effect<void>
  ): Effect.Effect<Connected, DialError | E, R> {
    const connection = Exit.isSuccess(exit) ? exit.value : undefined
    const winner = connection && coreOf(connection)
    for (const core of this.sockets.splice(0)) if (core !== winner) discard(core)
    if (winner !== undefined) winner.waits.setTimeout(this.settings.ioTimeout ?? winner.waits.timeout)
    if (winner !== undefined && this.options.onEvent === undefined) return exit
    // A dial that was interrupted before its first event has no last one.
    const told = this.hasBegun
      ? this.emit(() => ({ _tag: "Complete", connection: Option.fromNullishOr(connection) }))
      : Effect.void
    // An interruption that comes during `onEvent` is let in while the winner can still be closed.
    return Effect.flatMap(Effect.exit(Effect.flatMap(told, () => admitInterruption)), (told) => {
      const result = Exit.isSuccess(told)
        ? exit
        : Exit.failCause(Exit.isSuccess(exit) ? told.cause : Cause.combine(exit.cause, told.cause))
      return Exit.isSuccess(result) ? result : Effect.andThen(Scope.close(this.scope, result), result)
    })
  }

  /** The error of a dial whose attempts have all failed. */
  exhausted(): DialError {
    return verdict(furthest(this.attempts), this.attempts)
  }

  /** The error of a dial whose last attempt has just failed. */
  endedBy({ error, place }: Failed): DialError {
    this.attempts.push(attemptAt(place, error))
    return this.exhausted()
  }

  /** The error of a dial that ran out of time. */
  expired(): DialError {
    const error = timedOut(this.settings.timeout)
    const places = new Set(this.underWay.length > 0 ? this.underWay : [this.latest])
    const cutShort = [...places].map((place) => attemptAt(place, error))
    return verdict(furthest(cutShort), [...this.attempts, ...cutShort])
  }
}
