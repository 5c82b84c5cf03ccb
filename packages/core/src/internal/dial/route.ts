/** The routes to a destination, and what each takes. */
import * as Effect from "#effect/Effect"
import * as Result from "#effect/Result"
import * as Endpoint from "../../Endpoint.js"
import * as ProxyHandshake from "../../ProxyHandshake.js"
import { direct, format, type Proxied, type Route } from "../../ProxyResolver.js"
import type { Resolver } from "../../Resolver.js"
import { type Checked, invalid } from "../input/arguments.js"
import { parseIp } from "../input/ip.js"
import { parseProxy } from "../routes/proxy.js"
import { describe, type Destination, isUnix, operation } from "./arguments.js"
import { addressesOf, resolving } from "./resolve.js"
import type { Dialling, Failed } from "./state.js"

export interface Hop {
  readonly handshake: ProxyHandshake.ProxyHandshake | undefined
  readonly request: ProxyHandshake.Request
}

/** What one route to one destination takes. */
export interface Plan {
  readonly destination: Destination
  readonly route: Route
  /** What the socket connects to: the destination, or the first proxy. */
  readonly first: Destination
  /** The handshakes that the client makes, in order. */
  readonly hops: ReadonlyArray<Hop>
  readonly leftToApplication: boolean
  /** The name that the target's certificate must have. */
  readonly identity: string | undefined
  readonly connectTimeout: number
  /** The destination and the route, as errors show them. */
  readonly target: string
  readonly via?: string
}

const builtIn = new Map([
  ["socks5", ProxyHandshake.socks5],
  ["socks5h", ProxyHandshake.socks5],
  ["socks4a", ProxyHandshake.socks4a],
  ["socks4", ProxyHandshake.socks4],
  ["http", ProxyHandshake.http],
  ["https", ProxyHandshake.https]
])

const onlyDirect = Effect.succeed([direct])

/** A resolver may be anybody's. One route that cannot be used refuses them all, lest the next be the direct one. */
const checked = (routes: ReadonlyArray<Route>): Checked<ReadonlyArray<Route>> =>
  routes.length === 0
    ? invalid(operation, "the proxy resolver gave no route")
    : Result.match(Result.all(routes.map((route) => parseProxy(route))), {
      onFailure: (why) => invalid(operation, `the proxy resolver gave a route that ${why}`),
      onSuccess: (lists) => Result.succeed(lists.flat())
    })

export const routesTo = <E, R>(
  dial: Dialling<E, R>,
  destination: Destination
): Effect.Effect<ReadonlyArray<Route>, Failed> => {
  if (dial.proxyResolver === undefined || isUnix(destination)) return onlyDirect
  const { host, port, scheme = "none" }: Endpoint.Endpoint = destination
  return dial.at(
    { phase: "resolve", target: describe(destination), during: "choosing a proxy" },
    Effect.flatMap(
      dial.proxyResolver.lookup(Endpoint.format({ host, port, scheme })),
      (routes) => Effect.fromResult(checked(routes))
    )
  )
}

const chain = (proxy: Proxied): readonly [Proxied, ...Array<Proxied>] =>
  proxy.via === undefined ? [proxy] : [...chain(proxy.via), proxy]

type Way = Pick<Plan, "destination" | "route" | "identity" | "connectTimeout">

export const directPlan = ({ connectTimeout, destination, identity, route }: Way): Plan => ({
  destination,
  route,
  identity,
  connectTimeout,
  first: destination,
  hops: [],
  leftToApplication: false,
  target: describe(destination)
})

export const planFor = <E, R>(dial: Dialling<E, R>, way: Way): Effect.Effect<Plan, Failed, Resolver> => {
  const { destination, route } = way
  if (route._tag === "Direct" || isUnix(destination)) return Effect.succeed(directPlan(way))
  const target = describe(destination)
  const { applicationProxies = [], proxyHandshakes = {} } = dial.options
  const via = format(route)
  const proxies = chain(route)
  const leftToApplication = applicationProxies.some((protocol) => protocol.toLowerCase() === route.protocol)
  const hopAt = (proxy: Proxied, index: number): Effect.Effect<Hop, Failed, Resolver> => {
    const own = Object.entries(proxyHandshakes).find(([protocol]) => protocol.toLowerCase() === proxy.protocol)
    const handshake = own?.[1] ?? builtIn.get(proxy.protocol)
    const next = proxies[index + 1] ?? destination
    const hop = ({ host, port }: Endpoint.Endpoint): Hop => ({ handshake, request: { proxy, host, port } })
    return handshake?.resolveLocally === undefined || parseIp(next.host) !== undefined
      ? Effect.succeed(hop(next))
      : Effect.map(
        addressesOf(dial, resolving(next.host, target, via), next, handshake.resolveLocally),
        ([address]) => hop(address)
      )
  }
  return Effect.map(
    Effect.forEach(leftToApplication ? proxies.slice(0, -1) : proxies, hopAt),
    (hops) => ({ ...way, first: proxies[0], hops, leftToApplication, target, via })
  )
}
