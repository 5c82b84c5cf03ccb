/** Look-ups as steps of a dial: from a service to its targets, and from a name to its addresses. */
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import type * as Address from "../../Address.js"
import type { Endpoint } from "../../Endpoint.js"
import { Resolver, type Service } from "../../Resolver.js"
import { InvalidArgument } from "../../SocketError.js"
import { type Addresses, bothFamilies, lookupHost, oneFamily, type Question } from "../names/lookups.js"
import { locate, srvName } from "../names/srv.js"
import { type Destination, type Goal, operation } from "./arguments.js"
import type { Place } from "./failures.js"
import { alternate, interleave, type Next } from "./race.js"
import { type Dialling, Failed } from "./state.js"

export const destinationsOf = <E, R>(
  dial: Dialling<E, R>,
  goal: Goal
): Effect.Effect<ReadonlyArray<Destination>, Failed, Resolver> => {
  if (!("domain" in goal)) return Effect.succeed([goal])
  const name = srvName(goal)
  const located = dial.span("dns.lookup", () => ({ "dns.question.name": name }), locate(goal))
  return dial.at({ phase: "resolve", target: name, during: "resolving the service" }, located)
}

export const resolving = (name: string, target: string, via: string | undefined): Place => ({
  phase: "resolve",
  target,
  via,
  during: `resolving ${name}`
})

const ask = <E, R>(
  dial: Dialling<E, R>,
  place: Place,
  name: Endpoint,
  resolver: Service,
  question: Question
): Effect.Effect<Addresses, Failed> => {
  const { family } = question
  const about = () => ({ "dns.question.name": name.host, ...family !== undefined && { "network.type": family } })
  return dial.at(place, dial.span("dns.lookup", about, lookupHost(resolver, name, question, operation)))
}

export const addressesOf = <E, R>(
  dial: Dialling<E, R>,
  place: Place,
  name: Endpoint,
  family: Address.Inet["family"]
): Effect.Effect<Addresses, Failed, Resolver> =>
  Effect.flatMap(Resolver, (resolver) => ask(dial, place, name, resolver, oneFamily(resolver, family)))

/** Starts to look a name up. Its addresses come in the order in which to try them, and a name that has none fails. */
export const resolve: <E, R>(
  dial: Dialling<E, R>,
  name: Endpoint,
  way: Pick<Place, "target" | "via">
) => Effect.Effect<Next<Address.Inet, E | Failed, R>, E | Failed, R | Resolver> = Effect.fnUntraced(
  function*(dial, name, { target, via }) {
    const place = resolving(name.host, target, via)
    const resolver = yield* Resolver
    const whole = dial.settings.family === undefined ? bothFamilies(resolver, true) : undefined
    if (whole === undefined) return yield* familyByFamily(dial, place, name)
    const addresses = yield* ask(dial, place, name, resolver, whole)
    yield* dial.resolved()
    return alternate(addresses)
  }
)

const familyByFamily = <E, R>(
  dial: Dialling<E, R>,
  place: Place,
  name: Endpoint
): Effect.Effect<Next<Address.Inet, E | Failed, R>, never, Resolver> => {
  const families = (["ipv6", "ipv4"] as const).filter((family) => (dial.settings.family ?? family) === family)
  const misses: Array<Failed> = []
  const lookup = (family: Address.Inet["family"]): Effect.Effect<ReadonlyArray<Address.Inet>, never, Resolver> =>
    families.includes(family)
      ? Effect.catch(addressesOf(dial, place, name, family), (miss) => {
        misses.push(miss)
        return Effect.succeed([])
      })
      : Effect.succeed([])
  // If one family could not be looked up, the name may yet exist.
  const failure = (): Failed =>
    misses.find(({ error }) => error._tag !== "NameNotFound") ?? misses[0]
      ?? new Failed(place, new InvalidArgument({ operation, detail: "a name has no address of the family unix" }))
  const announce = (next: Option.Option<Address.Inet>): Effect.Effect<unknown, E | Failed, R> =>
    Option.isSome(next) ? dial.resolved() : misses.length < families.length ? Effect.void : Effect.fail(failure())
  return Effect.map(interleave(lookup), (next) => Effect.tap(next, announce))
}
