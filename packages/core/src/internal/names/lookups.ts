/** Look-ups that dials share while they are under way. Nothing is remembered once one has ended. */
import * as Arr from "#effect/Array"
import * as Effect from "#effect/Effect"
import * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import * as Result from "#effect/Result"
import { type Inet, inet } from "../../Address.js"
import type * as Resolver from "../../Resolver.js"
import { NameNotFound, type ResolveError } from "../../SocketError.js"
import { absoluteEndpoints, AbsoluteName } from "./absolute.js"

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

interface Name {
  readonly host: string
  readonly port: number
}

export type Addresses = Arr.NonEmptyReadonlyArray<Inet>

/** One way to ask a resolver for the addresses of a name. */
export interface Question {
  /** Undefined for both. */
  readonly family: Inet["family"] | undefined
  /** Questions about one name that have the same key share their answer. */
  readonly key: string
  readonly ask: (host: string) => Effect.Effect<ReadonlyArray<string>, ResolveError>
}

export const oneFamily = (resolver: Resolver.Service, family: Inet["family"]): Question => ({
  family,
  key: family,
  ask: (host) => resolver.lookup(host, family)
})

/** Nothing if the resolver must be asked family by family, as it must once a wrapper has replaced its `lookup`. */
export const bothFamilies = (resolver: Resolver.Service, toConnect: boolean): Question | undefined => {
  const both = resolver.bothFamilies
  return both === undefined || both.insteadOf !== resolver.lookup
    ? undefined
    : { family: undefined, key: toConnect ? "reachable" : "all", ask: (host) => both.lookup(host, { toConnect }) }
}

/** A resolver may be anybody's, so what is no address of the family is left out. */
const addressesIn = (answers: ReadonlyArray<string>, port: number, family: Question["family"]): Array<Inet> => {
  const room = { ipv4: mostAddresses, ipv6: mostAddresses }
  return [...new Set(answers)]
    .flatMap((answer) => Result.getOrUndefined(inet(answer, port)) ?? [])
    .filter((address) => address.family === (family ?? address.family) && room[address.family]-- > 0)
}

export const lookupHost = (
  resolver: Resolver.Service,
  name: Name,
  { ask, family, key }: Question,
  operation: string
): Effect.Effect<Addresses, ResolveError> => {
  const { host, port } = name
  const lowerCase = host.toLowerCase()
  const answered = absoluteEndpoints.has(name)
    ? hosts(resolver, `absolute ${key} ${lowerCase}`, () => Effect.provideService(ask(host), AbsoluteName, lowerCase))
    : hosts(resolver, `${key} ${lowerCase}`, () => ask(host))
  return Effect.flatMap(answered, (answers) => {
    const addresses = addressesIn(answers, port, family)
    return Arr.isArrayNonEmpty(addresses)
      ? Effect.succeed(addresses)
      : Effect.fail(new NameNotFound({ operation, target: host }))
  })
}

export const lookupSrv = (
  resolver: Resolver.Service,
  name: string
): Effect.Effect<ReadonlyArray<Resolver.SrvRecord>, ResolveError> =>
  services(resolver, name.toLowerCase(), () => resolver.lookupSrv(name))
