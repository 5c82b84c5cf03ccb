/** From a name to addresses, as steps of a dial. */
import * as Effect from "#effect/Effect"
import type * as Address from "../../Address.js"
import type { Endpoint } from "../../Endpoint.js"
import { Resolver } from "../../Resolver.js"
import { lookupHost } from "../names/lookups.js"
import { operation } from "./arguments.js"
import type { Place } from "./failures.js"
import type { Failed, Progress } from "./state.js"

export const resolving = (name: string, target: string, via: string | undefined): Place => ({
  phase: "resolve",
  target,
  via,
  during: `resolving ${name}`
})

export const addressesOf = <E, R>(
  dial: Progress<E, R>,
  place: Place,
  { host, port }: Endpoint,
  family: Address.Inet["family"]
): Effect.Effect<readonly [Address.Inet, ...Array<Address.Inet>], Failed, Resolver> => {
  const lookup = Effect.flatMap(Resolver, (resolver) => lookupHost(resolver, { host, port }, family, operation))
  return dial.at(place, dial.span("dns.lookup", () => ({ "dns.question.name": host, "network.type": family }), lookup))
}
