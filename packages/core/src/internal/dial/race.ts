/** Happy Eyeballs (RFC 8305): which address to try next, and when. */
import * as Deferred from "#effect/Deferred"
import * as Effect from "#effect/Effect"
import * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import * as Latch from "#effect/Latch"
import * as Option from "#effect/Option"
import * as Semaphore from "#effect/Semaphore"
import type { Inet } from "../../Address.js"
import { within } from "../wait/within.js"

/** Section 3: how long an IPv4 answer waits for the IPv6 one. */
const resolutionDelay = 50

/** Gives the next address, waiting for one if it must, and none when all have been given. */
export type Next<Address, E = never, R = never> = Effect.Effect<Option.Option<Address>, E, R>

/** The addresses of one answer. The families take turns, and that of the first address leads (section 4). */
export const alternate = (addresses: ReadonlyArray<Inet>): Next<Inet> => {
  const left = [...addresses]
  let last: Inet | undefined
  return Effect.sync(() => {
    last = left.splice(Math.max(0, left.findIndex(({ family }) => family !== last?.family)), 1)[0]
    return Option.fromNullishOr(last)
  })
}

/** Starts both look-ups, as children of this fiber. The families take turns, IPv6 first (section 4). */
export const interleave = <R>(
  lookup: (family: Inet["family"]) => Effect.Effect<ReadonlyArray<Inet>, never, R>
): Effect.Effect<Next<Inet>, never, R> =>
  Effect.gen(function*() {
    const ipv6: Array<Inet> = []
    const ipv4: Array<Inet> = []
    const answered = yield* Latch.make()
    const collect = (into: Array<Inet>, answer: Effect.Effect<ReadonlyArray<Inet>, never, R>) =>
      Effect.forkChild(Effect.map(answer, (addresses) => into.push(...addresses)))
    const six = yield* collect(ipv6, lookup("ipv6"))
    const four = yield* collect(ipv4, Effect.tap(lookup("ipv4"), within(resolutionDelay, Fiber.await(six))))
    for (const fiber of [six, four]) fiber.addObserver(() => Latch.openUnsafe(answered))

    let last: Inet | undefined
    const next: Next<Inet> = Effect.suspend(() => {
      const address = last?.family === "ipv6" ? ipv4.shift() ?? ipv6.shift() : ipv6.shift() ?? ipv4.shift()
      if (address !== undefined) return Effect.succeedSome(last = address)
      if (Fibers.poll(six) !== undefined && Fibers.poll(four) !== undefined) {
        // Not `Fiber.joinAll`, which on Effect 3 forks a fiber, and can hang if it is interrupted just then.
        return Effect.as(Effect.andThen(Fiber.join(six), Fiber.join(four)), Option.none())
      }
      Latch.closeUnsafe(answered)
      return Effect.andThen(answered.await, next)
    })
    return next
  })

/**
 * Starts to connect to each address `delay` after the one before, or as soon as an attempt fails (section 5). Only
 * connects race: one attempt at a time has its turn to `finish`, and none starts meanwhile.
 *
 * A step that gives none has failed. The first attempt to finish wins, and the rest are interrupted.
 */
export const race = <Address, Connected, A, E, R>(
  addresses: Effect.Effect<Next<Address, E, R>, E, R>,
  delay: number,
  connect: (address: Address) => Effect.Effect<Option.Option<Connected>, E, R>,
  finish: (connected: Connected) => Effect.Effect<Option.Option<A>, E, R>
): Effect.Effect<Option.Option<A>, E, R> =>
  Effect.suspend(() => {
    const state = {
      connect,
      finish,
      outcome: Deferred.makeUnsafe<Option.Option<A>, E>(),
      failure: Latch.makeUnsafe(),
      turn: Semaphore.makeUnsafe(1)
    }
    return Effect.acquireUseRelease(
      Effect.forkChild(Effect.interruptible(Deferred.into(launch(state, addresses, delay), state.outcome))),
      () => Deferred.await(state.outcome),
      Fiber.interrupt
    )
  })

interface Race<Address, Connected, A, E, R> {
  readonly connect: (address: Address) => Effect.Effect<Option.Option<Connected>, E, R>
  readonly finish: (connected: Connected) => Effect.Effect<Option.Option<A>, E, R>
  readonly outcome: Deferred.Deferred<Option.Option<A>, E>
  readonly failure: Latch.Latch
  readonly turn: Semaphore.Semaphore
}

const launch = Effect.fnUntraced(function*<Address, Connected, A, E, R>(
  state: Race<Address, Connected, A, E, R>,
  addresses: Effect.Effect<Next<Address, E, R>, E, R>,
  delay: number
) {
  const { failure, outcome, turn } = state
  const next = yield* addresses
  const attempts: Array<Fiber.Fiber<unknown>> = []
  for (let address = yield* next; Option.isSome(address); address = yield* next) {
    yield* turn.withPermits(1)(failure.close)
    const tried = Effect.catchCause(attempt(state, address.value), (cause) => Deferred.failCause(outcome, cause))
    attempts.push(yield* Effect.forkChild(tried))
    yield* within(delay, failure.await)
  }
  for (const fiber of attempts) yield* Fiber.await(fiber)
  return Option.none<A>()
})

const attempt = Effect.fnUntraced(function*<Address, Connected, A, E, R>(
  { connect, failure, finish, outcome, turn }: Race<Address, Connected, A, E, R>,
  address: Address
) {
  const connected = yield* connect(address)
  if (Option.isSome(connected)) {
    yield* turn.take(1)
    const finished = yield* finish(connected.value)
    // The winner keeps the turn, so that nothing more starts.
    if (Option.isSome(finished)) return yield* Deferred.succeed(outcome, finished)
    yield* turn.release(1)
  }
  return yield* failure.open
})
