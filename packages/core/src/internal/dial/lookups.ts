/** Look-ups that dials share while they are under way. Nothing is remembered once one has ended. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Runtime from "effect/Runtime"
import type { Inet } from "../../Address.js"
import type * as Resolver from "../../Resolver.js"
import type { ResolveError } from "../../SocketError.js"

interface Flight<A> {
  readonly fiber: Fiber.RuntimeFiber<A, ResolveError>
  waiting: number
}

type Share<A> = (
  resolver: Resolver.Service,
  key: string,
  lookup: () => Effect.Effect<A, ResolveError>
) => Effect.Effect<A, ResolveError>

/** A look-up belongs to none of the dials that wait for it, and is interrupted when the last of them leaves. */
const sharing = <A>(): Share<A> => {
  const byResolver = new WeakMap<Resolver.Service, Map<string, Flight<A>>>()
  return (resolver, key, lookup) => {
    const flights = byResolver.get(resolver) ?? new Map<string, Flight<A>>()
    byResolver.set(resolver, flights)
    // One synchronous step, so that two dials cannot both find that there is no flight yet.
    const join = Effect.map(Effect.runtime(), (runtime) => {
      let flight = flights.get(key)
      if (flight === undefined || flight.fiber.unsafePoll() !== null) {
        const fiber = Runtime.runFork(runtime, Effect.interruptible(Effect.suspend(lookup)), { immediate: false })
        flights.set(key, flight = { fiber, waiting: 0 })
      }
      flight.waiting++
      return flight
    })
    return Effect.acquireUseRelease(
      join,
      ({ fiber }) => Effect.flatten(fiber.await),
      (flight) =>
        Effect.suspend(() => {
          if (--flight.waiting > 0) return Effect.void
          if (flights.get(key) === flight) flights.delete(key)
          return Fiber.interruptFork(flight.fiber)
        })
    )
  }
}

const hosts = sharing<ReadonlyArray<string>>()
const services = sharing<ReadonlyArray<Resolver.SrvRecord>>()

export const lookupHost = (
  resolver: Resolver.Service,
  name: string,
  family: Inet["family"]
): Effect.Effect<ReadonlyArray<string>, ResolveError> =>
  hosts(resolver, `${family} ${name.toLowerCase()}`, () => resolver.lookup(name, family))

export const lookupSrv = (
  resolver: Resolver.Service,
  name: string
): Effect.Effect<ReadonlyArray<Resolver.SrvRecord>, ResolveError> =>
  services(resolver, name.toLowerCase(), () => resolver.lookupSrv(name))
