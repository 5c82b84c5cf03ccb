/** Look-ups that dials share while they are under way. Nothing is remembered once one has ended. */
import * as Effect from "#effect/Effect"
import * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import * as Result from "#effect/Result"
import { type Inet, inet } from "../../Address.js"
import type * as Resolver from "../../Resolver.js"
import { NameNotFound, type ResolveError } from "../../SocketError.js"

/** Of each family. */
const mostAddresses = 32

interface Flight<A> {
  readonly fiber: Fiber.Fiber<A, ResolveError>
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
    const join = Effect.map(Fibers.runtime(), (runtime) => {
      let flight = flights.get(key)
      if (flight === undefined || Fibers.poll(flight.fiber) !== undefined) {
        const fiber = Fibers.runLater(runtime, Effect.interruptible(Effect.suspend(lookup)))
        flights.set(key, flight = { fiber, waiting: 0 })
      }
      flight.waiting++
      return flight
    })
    return Effect.acquireUseRelease(
      join,
      ({ fiber }) => Effect.flatten(Fiber.await(fiber)),
      (flight) =>
        Effect.sync(() => {
          if (--flight.waiting > 0) return
          if (flights.get(key) === flight) flights.delete(key)
          Fibers.interruptSoon(flight.fiber)
        })
    )
  }
}

const hosts = sharing<ReadonlyArray<string>>()
const services = sharing<ReadonlyArray<Resolver.SrvRecord>>()

/** A resolver may be anybody's, so what is no address of the family is left out. */
export const lookupHost = (
  resolver: Resolver.Service,
  { host, port }: { readonly host: string; readonly port: number },
  family: Inet["family"],
  operation: string
): Effect.Effect<readonly [Inet, ...Array<Inet>], ResolveError> =>
  Effect.flatMap(hosts(resolver, `${family} ${host.toLowerCase()}`, () => resolver.lookup(host, family)), (answers) => {
    const [first, ...rest] = [...new Set(answers)].slice(0, mostAddresses)
      .flatMap((answer) => Result.getOrUndefined(inet(answer, port)) ?? [])
      .filter((address) => address.family === family)
    return first === undefined
      ? Effect.fail(new NameNotFound({ operation, target: host }))
      : Effect.succeed([first, ...rest] as const)
  })

export const lookupSrv = (
  resolver: Resolver.Service,
  name: string
): Effect.Effect<ReadonlyArray<Resolver.SrvRecord>, ResolveError> =>
  services(resolver, name.toLowerCase(), () => resolver.lookupSrv(name))
