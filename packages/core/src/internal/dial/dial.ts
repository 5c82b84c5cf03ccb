/**
 * A whole dial. Destinations are tried one after another, and so are the routes to each: a later route may be the
 * direct one, which must not win merely because a proxy is slow. Only the addresses of one name race.
 */
import * as Cause from "#effect/Cause"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Exit from "#effect/Exit"
import * as Fibers from "#effect/fibers"
import * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import { failureOf, successOf } from "#effect/results"
import * as Scope from "#effect/Scope"
import { isExporting } from "#effect/tracing"
import * as Address from "../../Address.js"
import type { Connected, Options, Requirements } from "../../Client.js"
import type { Endpoint } from "../../Endpoint.js"
import { ProxyResolver } from "../../ProxyResolver.js"
import type { Resolver } from "../../Resolver.js"
import { type DialError, InvalidArgument } from "../../SocketError.js"
import { parseIp } from "../input/ip.js"
import { locate, type Located, srvName } from "../names/srv.js"
import { coreOf } from "../socket/connection.js"
import { within } from "../socket/within.js"
import { operation, type Settings, settingsOf } from "./arguments.js"
import { connectTo, type Link, shakeHands } from "./attempt.js"
import { interleave, race } from "./race.js"
import { addressesOf, resolving } from "./resolve.js"
import { describe, type Destination, isUnix, type Plan, planFor, routesTo } from "./route.js"
import { peerAttributes, serverAttributes, spanned } from "./spans.js"
import { discard, Failed, Progress } from "./state.js"

type Outcome<E, R> = Effect.Effect<Option.Option<Connected>, E, R | Requirements>

/** The first item that gives a connection. */
const firstOf = <A, E, R>(
  items: ReadonlyArray<A>,
  attempt: (item: A, isLast: boolean) => Outcome<E, R>,
  from = 0
): Outcome<E, R> => {
  const item = items[from]
  return item === undefined ? Effect.succeedNone : Effect.flatMap(
    attempt(item, from === items.length - 1),
    (outcome) => Option.isSome(outcome) ? Effect.succeed(outcome) : firstOf(items, attempt, from + 1)
  )
}

const byAddress = <E, R>(dial: Progress<E, R>, plan: Plan, address: Address.Address): Outcome<E, R> =>
  Effect.flatMap(
    Effect.flatMap(dial.resolved(), () => connectTo(dial, plan, address)),
    (link) => Option.isSome(link) ? shakeHands(dial, plan, link.value) : Effect.succeedNone
  )

const byName = <E, R>(dial: Progress<E, R>, plan: Plan, name: Endpoint): Outcome<E | Failed, R> =>
  Effect.gen(function*() {
    const { attemptDelay, family: only } = dial.settings
    const place = resolving(name.host, plan.target, plan.via)
    const families = (["ipv6", "ipv4"] as const).filter((family) => (only ?? family) === family)
    const misses: Array<Failed> = []
    const lookup = (family: Address.Inet["family"]): Effect.Effect<ReadonlyArray<Address.Inet>, never, Resolver> =>
      families.includes(family)
        ? Effect.catch(addressesOf(dial, place, name, family), (miss) => {
          misses.push(miss)
          return Effect.succeed([])
        })
        : Effect.succeed([])
    const announce = (next: Option.Option<Address.Inet>): Effect.Effect<unknown, E, R> =>
      Option.isSome(next) ? dial.resolved() : Effect.void
    const outcome = yield* race<Address.Inet, Link, Connected, E, R | Requirements>(
      Effect.map(interleave(lookup), (next) => Effect.tap(next, announce)),
      attemptDelay,
      (address) => connectTo(dial, plan, address),
      (link) => shakeHands(dial, plan, link)
    )
    if (misses.length < families.length) return outcome
    // If one family could not be looked up, the name may yet exist.
    return yield* Effect.fail(
      misses.find(({ error }) => error._tag !== "NameNotFound") ?? misses[0]
        ?? new Failed(place, new InvalidArgument({ operation, detail: "a name has no address of the family unix" }))
    )
  })

const follow = <E, R>(dial: Progress<E, R>, plan: Plan): Outcome<E | Failed, R> => {
  const { first } = plan
  if (Address.isAddress(first)) return byAddress(dial, plan, first)
  const ip = parseIp(first.host)
  return ip === undefined
    ? byName(dial, plan, first)
    : byAddress(dial, plan, Address.unsafeInet(ip.bytes, first.port, ip.zone))
}

const reach = <E, R>(
  dial: Progress<E, R>,
  destination: Destination,
  identity: string | undefined,
  isLastDestination: boolean
): Outcome<E, R> =>
  dial.survive(Effect.flatMap(routesTo(dial, destination), (routes) =>
    firstOf(routes, (route, isLast) => {
      const connectTimeout = dial.settings[isLast && isLastDestination ? "lastConnectTimeout" : "attemptTimeout"]
      const planned = planFor(dial, { destination, route, identity, connectTimeout })
      return dial.survive(Effect.flatMap(planned, (plan) => follow(dial, plan)))
    })))

/** The certificate must be the domain's, since whoever forges an SRV record chooses its target (RFC 6125 section 6). */
const reachService = <E, R>(dial: Progress<E, R>, goal: Located): Outcome<E, R> => {
  const name = srvName(goal)
  const located = dial.span("dns.lookup", () => ({ "dns.question.name": name }), locate(goal))
  return dial.survive(Effect.flatMap(
    dial.at({ phase: "resolve", target: name, during: "resolving the service" }, located),
    (endpoints) => firstOf(endpoints, (endpoint, isLast) => reach(dial, endpoint, goal.domain, isLast))
  ))
}

const pursue = <E, R>(
  dial: Progress<E, R>,
  goal: Destination | Located
): Effect.Effect<Connected, DialError | E, R | Requirements> => {
  const attempts = Effect.flatMap(
    dial.resolving(),
    () => "domain" in goal ? reachService(dial, goal) : reach(dial, goal, goal.host, true)
  )
  return Effect.flatMap(within(dial.settings.timeout, attempts), (outcome) => {
    if (Option.isNone(outcome)) return Effect.fail(dial.expired())
    return Option.isNone(outcome.value) ? Effect.fail(dial.exhausted()) : Effect.succeed(outcome.value.value)
  })
}

const traced = <E, R>(goal: Destination | Located, dialling: Effect.Effect<Connected, E, R>) =>
  spanned(
    "dial",
    "domain" in goal
      ? serverAttributes(goal.domain, undefined)
      : serverAttributes(isUnix(goal) ? goal.path : goal.host, goal.port),
    Effect.tap(dialling, ({ remoteAddress }) => Effect.annotateCurrentSpan(peerAttributes(remoteAddress))),
    "client"
  )

/** Closes every socket but the winner, which stays in the dial's scope, and tells `onEvent`. */
const conclude = <E, R>(
  dial: Progress<E, R>,
  exit: Exit.Exit<Connected, DialError | E>,
  admitInterruption: Effect.Effect<void>
): Effect.Effect<Connected, DialError | E, R> => {
  const connection = Exit.isSuccess(exit) ? exit.value : undefined
  const winner = connection && coreOf(connection)
  for (const core of dial.sockets) if (core !== winner) discard(core)
  if (winner !== undefined) winner.timeout = dial.settings.ioTimeout ?? winner.timeout
  // An interruption that comes during `onEvent` is let in while the winner can still be closed.
  const told = Effect.flatMap(dial.complete(Option.fromNullishOr(connection)), () => admitInterruption)
  return Effect.flatMap(Effect.exit(told), (told) => {
    const result = Exit.isSuccess(told)
      ? exit
      : Exit.failCause(Exit.isSuccess(exit) ? told.cause : Cause.combine(exit.cause, told.cause))
    return Exit.isSuccess(result) ? result : Effect.andThen(Scope.close(dial.scope, result), result)
  })
}

/** Where the connect is all that can wait, its own limit stands for that of the call, which then needs no fiber. */
const forOneConnect = (settings: Settings): Settings =>
  settings.timeout === Infinity
    ? settings
    : { ...settings, timeout: Infinity, lastConnectTimeout: Math.min(settings.lastConnectTimeout, settings.timeout) }

/** Every socket is in a scope of the dial's own, which stays a part of the caller's only if the dial succeeds. */
export const dial = <E, R>(
  goal: Destination | Located,
  options: Options<E, R>
): Effect.Effect<Connected, DialError | E, R | Requirements | Scope.Scope> =>
  Effect.withFiber<Connected, DialError | E, R | Requirements | Scope.Scope>((fiber) => {
    const checked = settingsOf(options)
    if (Result.isFailure(checked)) return Effect.fail(failureOf(checked))
    const proxyResolver = options.enableProxy === false
      ? undefined
      : options.proxyResolver ?? Option.getOrUndefined(Context.getOption(Fibers.contextOf(fiber), ProxyResolver))
    const oneConnect = Address.isAddress(goal) && !proxyResolver && !options.tls && !options.onEvent
    const settings = oneConnect ? forOneConnect(successOf(checked)) : successOf(checked)
    const tracing = isExporting(fiber)
    const target = "domain" in goal ? srvName(goal) : describe(goal)
    return Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(Fibers.scopeWith((parent) => Scope.fork(parent)), (scope) => {
        const progress = new Progress(target, options, settings, proxyResolver, scope, tracing)
        const dialling = tracing ? traced(goal, pursue(progress, goal)) : pursue(progress, goal)
        return Effect.flatMap(Effect.exit(restore(dialling)), (exit) => conclude(progress, exit, restore(Effect.void)))
      })
    )
  })
