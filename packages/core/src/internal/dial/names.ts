/** From a name to addresses, as steps of a dial. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Address from "../../Address.js"
import type { Endpoint } from "../../Endpoint.js"
import { Resolver } from "../../Resolver.js"
import { NameNotFound, type ResolveError } from "../../SocketError.js"
import type { Place } from "./failures.js"
import { lookupHost } from "./lookups.js"
import type { Failed, Progress } from "./progress.js"
import { operation } from "./settings.js"

/** Of each family. */
const mostAddresses = 32

export const resolving = (name: string, target: string, via: string | undefined): Place => ({
  phase: "resolve",
  target,
  via,
  during: `resolving ${name}`
})

/** A resolver may be anybody's, so what is no address of the family is left out. */
export const addressesOf = <E, R>(
  dial: Progress<E, R>,
  place: Place,
  { host, port }: Endpoint,
  family: Address.Inet["family"]
): Effect.Effect<readonly [Address.Inet, ...Array<Address.Inet>], Failed, Resolver> => {
  const lookup = Effect.gen(function*() {
    const answers = yield* lookupHost(yield* Resolver, host, family)
    const [first, ...rest] = [...new Set(answers)].slice(0, mostAddresses)
      .flatMap((answer) => Either.getOrUndefined(Address.inet(answer, port)) ?? [])
      .filter((address) => address.family === family)
    if (first === undefined) return yield* Effect.fail<ResolveError>(new NameNotFound({ operation, target: host }))
    return [first, ...rest] as const
  })
  return dial.at(place, dial.span("dns.lookup", () => ({ "dns.question.name": host, "network.type": family }), lookup))
}
