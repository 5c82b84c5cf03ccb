/** Asking the driver for sockets, and putting them in a scope. */
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Result from "#effect/Result"
import { failureOf, successOf } from "#effect/results"
import * as Scope from "#effect/Scope"
import type { Family } from "../../Address.js"
import type { Driver, Errno, Handle, SocketType } from "../../Driver.js"
import { type Info, Network } from "../../Network.js"
import type { OpenError } from "../../SocketError.js"
import { type Checked, integer, invalid } from "../input/arguments.js"
import { oneOf } from "../input/choice.js"
import { registryOf } from "../network/registry.js"
import { Core } from "./core.js"
import { isErrno, opening } from "./errno.js"

type Cores<Handles> = { readonly [K in keyof Handles]: Core }

/** It lets go of the socket: V8 may put a scope in its old generation, where it outlasts its close. */
const closer = (core: Core | undefined): Effect.Effect<void> =>
  Effect.sync(() => {
    core?.close()
    core = undefined
  })

export const ownIn = (scope: Scope.Scope, core: Core): Effect.Effect<Core> =>
  Effect.as(Scope.addFinalizer(scope, closer(core)), core)

/** Has the scope close a socket. The caller keeps interruptions away between opening it and this. */
export const own = (core: Core): Effect.Effect<Core, never, Scope.Scope> =>
  Fibers.scopeWith((scope) => ownIn(scope, core))

const obtain = <const Handles extends ReadonlyArray<Handle>>(
  network: Info,
  operation: string,
  detail: string,
  run: (driver: Driver) => Handles | Errno
): Result.Result<Cores<Handles>, OpenError> => {
  const registry = registryOf(network)
  if (registry.released) return invalid(operation, "the network's Layer has been released")
  const handles = run(registry.source)
  return isErrno(handles)
    ? Result.fail(opening(handles, { operation, detail }, registry.source))
    : Result.succeed(handles.map((handle) => new Core(handle, registry)) as Cores<Handles>)
}

/** Sockets that may have a peer already. */
export const open = <const Handles extends ReadonlyArray<Handle>>(
  operation: string,
  detail: string,
  run: (driver: Driver) => Handles | Errno
): Effect.Effect<Cores<Handles>, OpenError, Network | Scope.Scope> =>
  Effect.uninterruptible(Effect.flatMap(Network, (network) => {
    const obtained = obtain(network, operation, detail, run)
    if (Result.isFailure(obtained)) return Effect.fail(failureOf(obtained))
    const cores: ReadonlyArray<Core> = successOf(obtained)
    for (const core of cores) if (core.remoteAddress !== undefined) core.establish()
    return Effect.as(Effect.forEach(cores, own), successOf(obtained))
  }))

export const checkType = (type: SocketType): Checked<SocketType> =>
  oneOf("open", "type", type, ["stream", "datagram", "seqpacket"])

const families: ReadonlyArray<Family> = ["ipv4", "ipv6", "unix"]
const protocols = new Map<unknown, number>([["tcp", 6], ["udp", 17], ["sctp", 132]])

/** A new socket, which no interruption can part from its owner. The other arguments are the user's, and are checked here. */
export const openNew = <R>(
  owner: (core: Core) => Effect.Effect<Core, never, R>,
  family: Family,
  type: SocketType = "stream",
  protocol: string | number = 0
): Effect.Effect<Core, OpenError, Network | R> =>
  Effect.uninterruptible(Effect.flatMap(Network, (network) => {
    const number = protocols.get(protocol) ?? protocol as number
    const checked = Result.all([
      oneOf("open", "family", family, families),
      checkType(type),
      integer("open", "protocol", number, 0)
    ])
    if (Result.isFailure(checked)) return Effect.fail(failureOf(checked))
    const obtained = obtain(network, "open", `${family} ${type} socket`, (driver) => {
      const handle = driver.open(family, type, number)
      return isErrno(handle) ? handle : [handle]
    })
    return Result.isFailure(obtained) ? Effect.fail(failureOf(obtained)) : owner(successOf(obtained)[0])
  }))
