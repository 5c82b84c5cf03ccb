/** Where a service is offered, and in which order to try (RFC 2782). */
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Random from "#effect/Random"
import type { Endpoint } from "../../Endpoint.js"
import { Resolver, type SrvRecord } from "../../Resolver.js"
import { NameNotFound, type ResolveError, ResolverFailure } from "../../SocketError.js"
import { asciiHost, withoutFinalDot } from "../routes/host.js"
import { isScheme } from "../routes/uri.js"
import { absoluteEndpoints } from "./absolute.js"
import { lookupSrv } from "./lookups.js"

/** A service under a domain. */
export interface Located {
  readonly domain: string
  readonly service: string
}

const mostTargets = 32

export const srvName = ({ domain, service }: Located): string => `_${service}._tcp.${domain}`

/** Beside records that have a weight, one of weight 0 "should have a very small chance of being selected". */
const weightOf = (record: SrvRecord): number => record.weight > 0 ? record.weight : 0.01

/** By rising priority, and within one priority at random, in proportion to weight. */
const order = (records: ReadonlyArray<SrvRecord>): Effect.Effect<ReadonlyArray<SrvRecord>> =>
  // The least of exponential variates falls to each in proportion to its rate, and so on among the rest: one sort
  // gives what the RFC's repeated draws do.
  Effect.forEach(
    records,
    (record) => Effect.map(Random.next, (draw) => ({ record, rank: -Math.log(1 - draw) / weightOf(record) }))
  ).pipe(
    Effect.map((ranked) =>
      ranked.sort((a, b) => a.record.priority - b.record.priority || a.rank - b.rank).map(({ record }) => record)
    )
  )

/** With no SRV record, the domain itself on the service's usual port. */
export const locate = ({ domain, service }: Located): Effect.Effect<ReadonlyArray<Endpoint>, ResolveError, Resolver> =>
  Effect.gen(function*() {
    const resolver = yield* Resolver
    const name = srvName({ domain, service })
    const scheme = isScheme(service) ? service : undefined
    const about = { operation: "look up", target: name }
    const records = yield* Effect.catchTag(lookupSrv(resolver, name), "NameNotFound", () => Effect.succeed([]))
    if (records.length === 0) {
      const port = yield* resolver.lookupPort(service, "tcp")
      if (Option.isSome(port)) return [{ host: domain, port: port.value, scheme }]
      return yield* new NameNotFound({ ...about, detail: `there is no SRV record, and ${service} has no usual port` })
    }
    const offered = records.filter(({ target }) => withoutFinalDot(target) !== "")
    if (offered.length === 0) return yield* new NameNotFound({ ...about, detail: "the service is not offered" })
    // A name in DNS may hold any byte, and this one goes into handshakes.
    const endpoints = (yield* order(offered)).flatMap(({ port, target }) => {
      const host = asciiHost(withoutFinalDot(target))
      return host === undefined ? [] : [{ host, port, scheme }]
    })
    if (endpoints.length === 0) return yield* new ResolverFailure({ ...about, detail: "no SRV target is a host name" })
    for (const endpoint of endpoints) absoluteEndpoints.add(endpoint)
    return endpoints.slice(0, mostTargets)
  })
