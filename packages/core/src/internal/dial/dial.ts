/** A whole dial, from top to bottom: choose a destination and a route, resolve, race, tunnel, and start TLS. */
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import { failureOf, successOf } from "#effect/results"
import * as Scope from "#effect/Scope"
import * as Time from "#effect/time"
import { isExporting } from "#effect/tracing"
import type { Address } from "../../Address.js"
import type { Connected, Options, Requirements } from "../../Client.js"
import type { Endpoint } from "../../Endpoint.js"
import { direct, ProxyResolver } from "../../ProxyResolver.js"
import type { DialError } from "../../SocketError.js"
import { ConnectionImpl } from "../views/connection.js"
import { after } from "../wait/steps.js"
import { steadyMillis } from "../wait/waiting.js"
import { within } from "../wait/within.js"
import { describe, type Destination, forOneConnect, type Goal, literalOf, settingsOf } from "./arguments.js"
import { closingOnFailure, connectAlone, connectTo, type Link, secure, tunnel } from "./attempt.js"
import { race } from "./race.js"
import { destinationsOf, resolve } from "./resolve.js"
import { directPlan, type Plan, planFor, routesTo } from "./route.js"
import { traced } from "./spans.js"
import { Dialling, type Failed } from "./state.js"

/** None if every attempt failed. The dial has noted why. */
type Outcome<E, R> = Effect.Effect<Option.Option<Connected>, E, R | Requirements>
type Reached<E, R> = Effect.Effect<Connected, DialError | E, R | Requirements>

/** Every socket is in a scope of the dial's own, which stays a part of the caller's only if the dial succeeds. */
export const dial = <E, R>(
  goal: Goal,
  options: Options<E, R>
): Effect.Effect<Connected, DialError | E, R | Requirements | Scope.Scope> =>
  Effect.withFiber<Connected, DialError | E, R | Requirements | Scope.Scope>((fiber) => {
    const checked = settingsOf(options)
    if (Result.isFailure(checked)) return Effect.fail(failureOf(checked))
    const proxyResolver = options.enableProxy === false
      ? undefined
      : options.proxyResolver ?? Option.getOrUndefined(Context.getOption(Fibers.contextOf(fiber), ProxyResolver))
    const only = proxyResolver || options.tls || options.onEvent ? undefined : literalOf(goal)
    const settings = only === undefined ? successOf(checked) : forOneConnect(successOf(checked))
    const tracing = isExporting(fiber)
    return Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(Fibers.scopeWith((parent) => Scope.fork(parent)), (scope) => {
        const dial = new Dialling(describe(goal), options, settings, proxyResolver, scope, tracing)
        const reached = only === undefined ? inTime(dial, goal) : connectOnce(dial, goal as Destination, only)
        const ended = Effect.exit(restore(tracing ? traced(goal, reached) : reached))
        return Effect.flatMap(ended, (exit) => dial.conclude(exit, restore(Effect.void)))
      })
    )
  })

/** One address, with nothing to choose, to tell or to negotiate. */
const connectOnce = <E, R>(dial: Dialling<E, R>, destination: Destination, address: Address): Reached<E, R> => {
  const connectTimeout = dial.settings.lastConnectTimeout
  const plan = directPlan({ destination, route: direct, identity: undefined, connectTimeout })
  return connectAlone(dial, plan, address, (core) => connected(new ConnectionImpl(core, undefined), plan, undefined))
}

const inTime = <E, R>(dial: Dialling<E, R>, goal: Goal): Reached<E, R> =>
  Effect.flatMap(within(dial.settings.timeout, tryRoutes(dial, goal)), (outcome) => {
    if (Option.isNone(outcome)) return Effect.fail(dial.expired())
    return Option.isNone(outcome.value) ? Effect.fail(dial.exhausted()) : Effect.succeed(outcome.value.value)
  })

/**
 * Destinations are tried one after another, and so are the routes to each: a later route may be the direct one, which
 * must not win merely because a proxy is slow.
 */
const tryRoutes = <E, R>(dial: Dialling<E, R>, goal: Goal): Outcome<E, R> => {
  // The certificate must be the domain's, since whoever forges an SRV record chooses its target (RFC 6125 section 6).
  const identity = "domain" in goal ? goal.domain : goal.host
  return Effect.flatMap(
    dial.resolving(),
    () =>
      dial.firstOf(
        destinationsOf(dial, goal),
        (destination, isLastDestination) =>
          dial.firstOf(routesTo(dial, destination), (route, isLastRoute) => {
            const connectTimeout =
              dial.settings[isLastRoute && isLastDestination ? "lastConnectTimeout" : "attemptTimeout"]
            const planned = planFor(dial, { destination, route, identity, connectTimeout })
            return Effect.flatMap(planned, (plan) => follow(dial, plan))
          })
      )
  )
}

/** Resolves the first host of a route, and races its addresses. A literal address needs neither, and so no fiber. */
const follow = <E, R>(dial: Dialling<E, R>, plan: Plan): Outcome<E | Failed, R> => {
  const connect = (address: Address) => connectTo(dial, plan, address)
  const finish = (link: Link) => dial.survive(closingOnFailure(link.core, shakeHands(dial, plan, link)))
  const literal = literalOf(plan.first)
  if (literal === undefined) {
    const addresses = resolve(dial, plan.first as Endpoint, plan)
    return race<Address, Link, Connected, E | Failed, R | Requirements>(
      addresses,
      dial.settings.attemptDelay,
      connect,
      finish
    )
  }
  return Effect.flatMap(
    Effect.flatMap(dial.resolved(), () => connect(literal)),
    (link) => Option.isSome(link) ? finish(link.value) : Effect.succeedNone
  )
}

const shakeHands = <E, R>(dial: Dialling<E, R>, plan: Plan, link: Link): Outcome<E | Failed, R> => {
  const connection = new ConnectionImpl(link.core, undefined)
  const announced = dial.emit(() => ({ _tag: "Connected", connection, route: plan.route }))
  return Effect.map(
    after(announced, () => handshakes(dial, plan, link, connection)),
    (tls) => Option.some(connected(connection, plan, tls))
  )
}

/** Tunnels through each proxy of the route, and then starts TLS with the target. */
const handshakes = Effect.fnUntraced(
  function*<E, R>(dial: Dialling<E, R>, plan: Plan, link: Link, connection: ConnectionImpl) {
    const wanted = plan.leftToApplication ? false : dial.options.tls
    const deadline = steadyMillis(yield* Time.clock) + link.millisLeft
    const turn = { plan, address: link.address, connection, deadline }
    for (const hop of plan.hops) yield* tunnel(dial, turn, hop)
    return wanted ? yield* secure(dial, turn, wanted === true ? {} : wanted) : undefined
  }
)

const connected = (
  connection: ConnectionImpl,
  { destination, leftToApplication, route }: Plan,
  tls: Connected["tls"]
): Connected => Object.assign(connection, { route, destination, tls, leftToApplication })
