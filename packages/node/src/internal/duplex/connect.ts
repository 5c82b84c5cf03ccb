/** The arguments and events of `net.Socket`'s `connect`, as a dial of `Client`. */
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import type * as Scope from "#effect/Scope"
import { Address, Client, Resolver, SocketError } from "effect-sockets"
import type { LookupAddress } from "node:dns"
import { type BlockList, isIP, type LookupFunction } from "node:net"
import { addAbortSignal, type Duplex } from "node:stream"
import { coded, isOurs, toError } from "./errors.js"
import type { ConnectionSocket } from "./socket.js"

/** Those of Node's options that mean something here. Libraries pass their own beside them, and null for none. */
interface Arguments {
  readonly host?: unknown
  readonly port?: unknown
  readonly path?: unknown
  readonly family?: unknown
  readonly hints?: number | null
  readonly lookup?: LookupFunction | null
  readonly localAddress?: string | null
  readonly localPort?: number | null
  readonly blockList?: BlockList | null
  readonly autoSelectFamilyAttemptTimeout?: number | null
  readonly noDelay?: boolean | null
  readonly keepAlive?: boolean | null
  readonly keepAliveInitialDelay?: number | null
  readonly signal?: AbortSignal | null
  readonly timeout?: number | null
}

/** As in Node, a port may come as text. */
const normalize = ([first, second]: ReadonlyArray<unknown>): Arguments =>
  typeof first === "object" && first !== null
    ? first
    : typeof first === "string" && !/^\d+$/.test(first)
    ? { path: first }
    : { port: first, host: second }

const families = new Map<unknown, "ipv4" | "ipv6">([[4, "ipv4"], ["IPv4", "ipv4"], [6, "ipv6"], ["IPv6", "ipv6"]])

const numberOf = (family: Address.Family | undefined): number => family === "ipv4" ? 4 : family === "ipv6" ? 6 : 0

/** The factory's options, with those of this call over them. */
const optionsOf = (host: string, given: Arguments): Effect.Effect<Client.Options, SocketError.InvalidArgument> => {
  const { autoSelectFamilyAttemptTimeout: delay, localAddress, localPort } = given
  // In Node the family only steers the look-up.
  const family = isIP(host) === 0 ? families.get(given.family) : undefined
  const options = { ...family && { family }, ...typeof delay === "number" && { attemptDelay: Math.max(10, delay) } }
  if (!localAddress && !localPort) return Effect.succeed(options)
  const any = family === "ipv6" || isIP(host) === 6 ? "::" : "0.0.0.0"
  const local = Effect.fromResult(Address.inet(localAddress || any, localPort ?? 0))
  return Effect.map(local, (localAddress) => ({ ...options, localAddress }))
}

/** A resolver that asks `lookup` for this one host. The name of a proxy is still the usual resolver's. */
const withLookup = <A, E, R>(
  dial: Effect.Effect<A, E, R>,
  host: string,
  lookup: LookupFunction,
  hints: number
): Effect.Effect<A, E | Error, R | Resolver.Resolver> =>
  Effect.flatMap(Resolver.Resolver, (usual) => {
    let failure: Error | undefined
    const ask = (family: Address.Family | undefined): Effect.Effect<ReadonlyArray<string>, SocketError.ResolveError> =>
      Fibers.park((resume) => {
        const answer = (error: Error | null, found: string | Array<LookupAddress> = []): void => {
          if (!error) return resume(Effect.succeed(typeof found === "string" ? [found] : found.map((a) => a.address)))
          failure = error
          resume(Effect.fail(new SocketError.ResolverFailure({ operation: "connect", target: host, cause: error })))
        }
        lookup(host, { all: true, hints, ...family && { family: numberOf(family) } }, answer)
      })
    const { hostname = host } = URL.canParse(`http://${host}`) ? new URL(`http://${host}`) : {}
    const isHost = (name: string): boolean => name.toLowerCase() === hostname
    const one: Resolver.Service["lookup"] = (name, family) => isHost(name) ? ask(family) : usual.lookup(name, family)
    const both: Resolver.BothFamilies["lookup"] = (name, options) =>
      isHost(name)
        ? ask(undefined)
        : usual.bothFamilies?.insteadOf === usual.lookup
        ? usual.bothFamilies.lookup(name, options)
        : Effect.catch(usual.lookup(name, "ipv4"), () => usual.lookup(name, "ipv6"))
    return dial.pipe(
      Effect.provideService(Resolver.Resolver, {
        ...usual,
        lookup: one,
        bothFamilies: { insteadOf: one, lookup: both }
      }),
      Effect.mapError((error) => failure ?? error)
    )
  })

type Dialler<R> = ConnectionSocket<Client.Connected, Client.Requirements | R>

const emit = (socket: Duplex, event: string, ...args: Array<unknown>): void =>
  process.nextTick(() => socket.destroyed || socket.emit(event, ...args))

/** Tells the socket's listeners of each address that is tried, and refuses those on the block list. */
const announcing =
  <R>(socket: Dialler<R>, { blockList }: Arguments) => (event: Client.Event): Effect.Effect<void, Error> => {
    if (event._tag !== "Connecting" || event.address.family === "unix") return Effect.void
    const { family, host, port } = event.address
    if (event.route._tag === "Direct") {
      if (socket._host !== null) emit(socket, "lookup", null, host, numberOf(family), socket._host)
      if (blockList?.check(host, family) === true) return Effect.fail(coded("ERR_IP_BLOCKED", `IP ${host} is blocked`))
    }
    socket.autoSelectFamilyAttemptedAddresses.push(`${host}:${port}`)
    emit(socket, "connectionAttempt", host, port, numberOf(family))
    return Effect.void
  }

/** Tells them of the steps of a dial that has failed. */
const announceFailures = (socket: Duplex, host: string, { attempts = [] }: SocketError.Details): void => {
  for (const { address, error, phase } of attempts) {
    const failure = toError(Cause.fail(error), host)
    if (phase === "resolve") return emit(socket, "lookup", error.cause ?? failure, undefined, undefined, host)
    if (phase !== "connect" || address === undefined) continue
    emit(socket, "connectionAttemptFailed", address.host, address.port, numberOf(address.family), failure)
  }
}

/** Does what `net.Socket`'s `connect` would with these arguments. */
export const connect = <E, R>(
  socket: Dialler<R>,
  args: ReadonlyArray<unknown>,
  shared: Client.Options<E, R>,
  owner: Scope.Scope
): void => {
  const given = normalize(args)
  const { keepAlive, lookup, noDelay, path, signal, timeout } = given
  const onConnect = args.at(-1)
  if (typeof onConnect === "function") socket.once("connect", onConnect as () => void)
  if (typeof noDelay === "boolean") socket.setNoDelay(noDelay)
  if (keepAlive === true) socket.setKeepAlive(true, given.keepAliveInitialDelay ?? 0)
  if (typeof timeout === "number" && timeout > 0) socket.setTimeout(timeout)
  if (signal instanceof AbortSignal) addAbortSignal(signal, socket)

  if (typeof path === "string" && path !== "") {
    const address = path.startsWith("\0") ? Address.abstract(path.slice(1)) : Address.unix(path)
    return void socket.dial(Effect.flatMap(Effect.fromResult(address), (to) => Client.connect(to, shared)), owner)
  }
  const host = typeof given.host === "string" && given.host !== "" ? given.host : "localhost"
  if (isIP(host) === 0) socket._host = host
  const announce = announcing(socket, given)
  const onEvent = (event: Client.Event): Effect.Effect<unknown, E | Error, R> =>
    Effect.andThen(announce(event), shared.onEvent?.(event) ?? Effect.void)
  const dial = Effect.flatMap(
    optionsOf(host, given),
    (own) => Client.connect({ host, port: Number(given.port) }, { ...shared, ...own, onEvent })
  ).pipe(Effect.tapError((error) => Effect.sync(() => isOurs(error) && announceFailures(socket, host, error))))
  socket.dial(typeof lookup === "function" ? withLookup(dial, host, lookup, given.hints ?? 0) : dial, owner)
}
