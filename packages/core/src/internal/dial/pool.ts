/**
 * Connections to one destination, lent to one caller at a time. Effect's `Pool` does not serve: it can neither watch
 * an idle item nor check one before it lends it, and a caller whose item proved dead would lose its place in the line.
 */
import type * as Clock from "#effect/Clock"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Exit from "#effect/Exit"
import * as Fibers from "#effect/fibers"
import * as Option from "#effect/Option"
import * as Scope from "#effect/Scope"
import * as Time from "#effect/time"
import * as Tracer from "#effect/Tracer"
import type { Connected, Pool, PoolOptions, Requirements } from "../../Client.js"
import { Failed, HungUp, Readable } from "../../Driver.js"
import { ProxyResolver } from "../../ProxyResolver.js"
import { Closed, type DialError, type InvalidArgument } from "../../SocketError.js"
import { integer, millis } from "../input/arguments.js"
import type { Core } from "../socket/core.js"
import { counted } from "../socket/errno.js"
import { coreOf } from "../views/connection.js"
import { Signal } from "../wait/signal.js"
import { Turns } from "../wait/turns.js"
import { steadyMillis } from "../wait/waiting.js"
import { describe, type Destination, settingsOf } from "./arguments.js"
import { dial } from "./dial.js"

const defaultSize = 10
const defaultIdleTimeout = 30_000

interface Member {
  readonly connection: Connected
  readonly core: Core
  /** Owns the connection, and whatever `onEvent` acquired for it. */
  readonly scope: Scope.Closeable
}

interface Idle {
  readonly member: Member
  readonly expires: number
  /** Ends the watch on its socket. Undefined once the socket has stirred, until the keeper has looked at it. */
  unwatch: (() => void) | undefined
}

const stirring = Readable | Failed | HungUp

/** Whether the peer has neither spoken nor closed. */
const isQuiet = ({ handle, transport }: Core): boolean => {
  const quiet = (handle.poll() & stirring) === 0
  if (transport === handle) return quiet
  // TLS takes its own records, such as tickets. It may be slow to tell of an end, which the socket then still shows.
  return (transport.poll() & stirring) === 0 && (quiet || (handle.poll() & stirring) === 0)
}

/** Whether a new exchange can start: both directions are open, and nothing is left of the last one. */
const isClean = (core: Core): boolean => {
  const { closed, fault, input, output, waits } = core
  return !closed && fault === undefined && !input.ended && !input.hasUnread && !waits.starved &&
    !output.ended && !output.torn && !output.busy && isQuiet(core)
}

const discard = ({ scope }: Member): Effect.Effect<void> => Scope.close(scope, Exit.void)

/** The connections that nobody is using. The last to come is the first to go, so that those not needed expire. */
class Shelf {
  private idle: Array<Idle> = []
  private readonly changed = new Signal()
  private keeperHasDeadline = false

  constructor(private readonly clock: Clock.Clock, private readonly idleTimeout: number) {}

  put(member: Member): void {
    const entry: Idle = { member, expires: steadyMillis(this.clock) + this.idleTimeout, unwatch: undefined }
    this.idle.push(entry)
    this.watch(entry)
    if (!this.keeperHasDeadline && this.idleTimeout !== Infinity) this.changed.notify()
  }

  /** Closes the connections that are no longer fit, until it finds one that is. */
  take(): Effect.Effect<Member | undefined> {
    const entry = this.idle.pop()
    if (entry === undefined) return Effect.succeed(undefined)
    entry.unwatch?.()
    const { expires, member } = entry
    return member.core.caughtUp(Effect.suspend(() =>
      expires > steadyMillis(this.clock) && isClean(member.core)
        ? Effect.succeed(member)
        : Effect.flatMap(discard(member), () => this.take())
    ))
  }

  /** Without a watch, a driver that reads only when asked would not see the peer close. */
  private watch(entry: Idle): void {
    entry.unwatch = entry.member.core.waits.subscribe(Readable)(() => {
      entry.unwatch = undefined
      this.changed.notify()
    })
  }

  /** Closes each connection as soon as it expires, or its peer closes or speaks. */
  readonly keep: Effect.Effect<never> = Effect.forever(Effect.suspend(() => {
    const now = steadyMillis(this.clock)
    const unfit: Array<Member> = []
    this.idle = this.idle.filter((entry) => {
      const fit = entry.expires > now && (entry.unwatch !== undefined || isClean(entry.member.core))
      if (!fit) {
        entry.unwatch?.()
        unfit.push(entry.member)
      } else if (entry.unwatch === undefined) this.watch(entry)
      return fit
    })
    if (unfit.length > 0) return Effect.uninterruptible(Effect.forEach(unfit, discard, { discard: true }))
    const left = (this.idle[0]?.expires ?? Infinity) - now
    this.keeperHasDeadline = left !== Infinity
    return this.changed.wait(left)
  }))
}

export const makePool = <E, R>(
  destination: Destination,
  options: PoolOptions<E, R>
): Effect.Effect<Pool<E>, InvalidArgument, Requirements | Scope.Scope | R> =>
  Effect.gen(function*() {
    yield* Effect.fromResult(settingsOf(options))
    const size = yield* Effect.fromResult(integer("pool", "size", options.size ?? defaultSize, 1))
    const idleTimeout = yield* Effect.fromResult(millis("pool", "idleTimeout", options.idleTimeout, defaultIdleTimeout))

    // Every caller gets the same kind of connection, so the services and proxies are the pool's. The span is the caller's.
    const captured = yield* Effect.context<Requirements | R>()
    const services = Context.omit(Tracer.ParentSpan)(captured) as typeof captured
    const proxyResolver = options.proxyResolver ?? Option.getOrUndefined(Context.getOption(captured, ProxyResolver))
    const dialling = dial(destination, { ...options, proxyResolver, ...!proxyResolver && { enableProxy: false } })

    const owner = yield* Fibers.scopeWith((parent) => Scope.fork(parent))
    const shelf = new Shelf(yield* Time.clock, idleTimeout)
    const turns = new Turns(size)
    yield* Effect.forkScoped(Effect.interruptible(shelf.keep))
    yield* Effect.addFinalizer(() => Effect.sync(() => turns.close()))

    const whileOpen = <A, E2>(next: () => Effect.Effect<A, E2>): Effect.Effect<A, E2 | Closed> =>
      turns.closed
        ? Effect.fail(counted(new Closed({ operation: "use a pool", target: describe(destination) })))
        : next()

    const open = (restore: <A, E2>(effect: Effect.Effect<A, E2>) => Effect.Effect<A, E2>) =>
      Effect.flatMap(
        Scope.fork(owner),
        (scope): Effect.Effect<Member, DialError | E> =>
          restore(Effect.provide(dialling, Context.add(services, Scope.Scope, scope))).pipe(
            Effect.flatMap((connection) =>
              whileOpen(() => {
                const core = coreOf(connection)
                // The waits of its handshakes were not the caller's.
                core.waits.fed()
                return Effect.succeed({ connection, core, scope })
              })
            ),
            Effect.onError((cause) => Scope.close(scope, Exit.failCause(cause)))
          )
      )

    const giveBack = (member: Member, exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> =>
      Effect.suspend(() => {
        if (!Exit.isSuccess(exit) || idleTimeout === 0 || !isClean(member.core)) return discard(member)
        shelf.put(member)
        return Effect.void
      })

    return {
      use: (body) =>
        Effect.uninterruptibleMask((restore) => {
          const member = Effect.suspend(() =>
            whileOpen(() => Effect.flatMap(shelf.take(), (kept) => kept ? Effect.succeed(kept) : open(restore)))
          )
          const lent = Effect.flatMap(
            member,
            (member) =>
              Effect.onExit(restore(Effect.suspend(() => body(member.connection))), (exit) => giveBack(member, exit))
          )
          return turns.during(lent, restore)
        })
    }
  })
