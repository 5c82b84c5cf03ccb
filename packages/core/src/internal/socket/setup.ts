/** Opening sockets, and giving them an address or a peer. */
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Result from "#effect/Result"
import * as Scope from "#effect/Scope"
import * as Address from "../../Address.js"
import { type Driver, type Errno, type Handle, Readable, Writable } from "../../Driver.js"
import { Network } from "../../Network.js"
import type { AcceptError, BindError, ConnectError, Details, OpenError, WouldBlock } from "../../SocketError.js"
import { InvalidArgument } from "../../SocketError.js"
import { type Checked, integer, invalid } from "../input/arguments.js"
import { registryOf } from "../network/registry.js"
import type { BindOptions } from "../types/socket.js"
import { Core } from "./core.js"
import { accepting, binding, connecting, isErrno, opening } from "./errno.js"
import type { Operation } from "./link.js"

/** Has the scope close a socket. The caller keeps interruptions away between opening it and this. */
export const own = (core: Core): Effect.Effect<Core, never, Scope.Scope> =>
  Fibers.scopeWith((scope) => Effect.as(Scope.addFinalizer(scope, Effect.sync(() => core.close())), core))

/** Asks the driver for sockets, and puts them in the scope. */
export const open = <const Handles extends ReadonlyArray<Handle>>(
  operation: string,
  detail: string,
  run: (driver: Driver) => Handles | Errno
): Effect.Effect<{ readonly [K in keyof Handles]: Core }, OpenError, Network | Scope.Scope> =>
  Effect.uninterruptible(Effect.flatMap(Network, (network) => {
    const registry = registryOf(network)
    if (registry.released) {
      return Effect.fail(new InvalidArgument({ operation, detail: "the network's Layer has been released" }))
    }
    const handles = run(registry.source)
    if (isErrno(handles)) return Effect.fail(opening(handles, { operation, detail }, registry.source))
    const cores = handles.map((handle) => new Core(handle, registry))
    for (const core of cores) if (core.remoteAddress !== undefined) core.establish()
    return Effect.as(Effect.forEach(cores, own), cores as { readonly [K in keyof Handles]: Core })
  }))

/** An address that this socket can use. An IPv6 socket can use an IPv4 address too. */
export const addressFor = (core: Core, operation: string, input: Address.Input): Checked<Address.Address> =>
  Result.flatMap(Address.parse(input), (parsed) => {
    const { family } = core.handle
    const address = family === "ipv4" ? Address.unmap(parsed) : parsed
    return address.family === family || (family === "ipv6" && address.family === "ipv4")
      ? Result.succeed(address)
      : invalid(operation, `${address.toString()} is not of this socket's family, which is ${family}`)
  })

/** Runs a set-up call that a driver may finish later. */
const setUp = (
  core: Core,
  name: string,
  localAddress: () => Address.Address | undefined,
  run: () => Effect.Effect<void, Errno> | undefined
): Effect.Effect<void, BindError> =>
  Effect.suspend((): Effect.Effect<void, BindError> =>
    core.closed ? core.failClosed(name) : Effect.catch(
      run() ?? Effect.fail<Errno>("ENOTSUP"),
      (errno): Effect.Effect<never, BindError> =>
        core.closed
          ? core.failClosed(name)
          : Effect.fail(core.error({ name, family: binding }, errno, { localAddress: localAddress() }))
    )
  )

/** Removes a socket file if connecting to it is refused, which shows that its owner has gone. */
const removeIfStale = (core: Core, address: Address.Unix): Effect.Effect<void> =>
  open("bind", address.path, (driver) => {
    const probe = driver.open("unix", core.handle.type, 0)
    return isErrno(probe) ? probe : [probe]
  }).pipe(
    // Not `connect`, which would wait for a live listener whose backlog is full.
    Effect.flatMap(([probe]) => {
      // The portable driver learns of a full backlog only later, and then waits for room.
      probe.waits.setTimeout(250)
      return Effect.andThen(startConnect(probe, address), finishConnect(probe))
    }),
    Effect.catchTag(
      "ConnectionRefused",
      () => Effect.sync(() => core.registry?.source.removeSocketFile?.(address.path))
    ),
    Effect.ignore,
    Effect.scoped,
    (reclaim) => core.registry === undefined ? Effect.void : Effect.provideService(reclaim, Network, core.registry)
  )

export const bind = (core: Core, input: Address.Input, options: BindOptions = {}): Effect.Effect<void, BindError> =>
  Effect.gen(function*() {
    const { handle } = core
    const address = yield* Effect.fromResult(addressFor(core, "bind", input))
    const file = address.family === "unix" && address.kind === "path" ? address : undefined
    if (options.mode !== undefined) {
      yield* Effect.fromResult(integer("bind", "mode", options.mode, 0, 0o777))
      if (file === undefined) {
        yield* Effect.fromResult(invalid("bind", `mode is for a socket file, and ${address.toString()} is none`))
      }
    }
    if (options.reclaim === true && file !== undefined) yield* removeIfStale(core, file)
    yield* setUp(core, "bind", () => address, () => {
      // On a datagram socket, SO_REUSEADDR would let a second program take over the port.
      const reuse = options.reuseAddress ?? (handle.type === "stream" || undefined)
      if (reuse !== undefined && handle.family !== "unix") handle.setOption?.("reuseAddress", Number(reuse))
      return handle.bind?.(address, options.mode)
    })
  })

export const listen = (core: Core, backlog: number | undefined): Effect.Effect<void, BindError> =>
  Effect.andThen(
    Effect.fromResult(integer("listen", "backlog", backlog ?? 0, 0)),
    setUp(core, "listen", () => core.localAddress, () => core.handle.listen?.(backlog))
  )

export const acceptOperation: Operation<AcceptError> = { name: "accept", family: accepting, events: Readable }

// accept(2): these belong to a client that has already failed, and say nothing of the listener.
const clientErrors =
  /^E(CONNABORTED|CONNRESET|INTR|PROTO|NOPROTOOPT|NETDOWN|NONET|HOSTDOWN|HOSTUNREACH|NETUNREACH|(SOCKT|PROTO)NOSUPPORT)$/

/** Whether the next accept may well succeed. `EOPNOTSUPP` is a client's error too, unless the socket cannot accept at all. */
const isClientError = ({ handle }: Core, errno: Errno): boolean =>
  errno === "ENOTSUP" || errno === "EOPNOTSUPP"
    ? handle.accept !== undefined && handle.isListening?.() === true
    : clientErrors.test(errno)

/** More clients than a backlog of the usual maximum holds. */
export const longestBacklog = 8192

/**
 * One try at accepting. The caller must give the result an owner before it can be interrupted. A client's error is given
 * only if nothing else comes, for longer than clients could account for.
 */
export const tryAccept = (core: Core): Core | Errno => {
  for (let failed = 0;; failed++) {
    const handle = core.handle.accept?.() ?? "ENOTSUP"
    if (isErrno(handle)) {
      if (handle !== "EAGAIN" && failed < longestBacklog && isClientError(core, handle)) continue
      return handle
    }
    const client = new Core(handle, core.registry)
    client.closing.setLinger(core.closing.lingerMillis)
    client.establish()
    return client
  }
}

export const accept = (core: Core): Effect.Effect<Core, AcceptError, Scope.Scope> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(core.retry(acceptOperation, () => tryAccept(core), { restore }), own)
  )

const connectOperation: Operation<ConnectError> = { name: "connect", family: connecting, events: Writable }

const dialling = (remoteAddress: Address.Address | undefined): Partial<Details> => ({
  remoteAddress,
  localAddress: undefined
})

const dialled = new WeakMap<Core, Address.Address>()

/** Whether the socket is connected at once. */
const tryConnect = (core: Core, address: Address.Address): boolean | Errno => {
  if (core.handle.connect === undefined) return "ENOTSUP"
  // After a connect that ended in the background, Linux reports the next one as a success, whatever its address.
  if (core.isEstablished) return "EISCONN"
  if (dialled.has(core)) return "EALREADY"
  const errno = core.handle.connect(address)
  if (errno === undefined) core.establish(address)
  else if (errno === "EINPROGRESS") dialled.set(core, address)
  // Only a Unix listener's full backlog blocks here, and the kernel does not say when it has room.
  else return errno === "EAGAIN" ? "ERETRY" : errno
  return errno === undefined
}

export const startConnect = (core: Core, input: Address.Input): Effect.Effect<boolean, ConnectError | WouldBlock> =>
  Effect.flatMap(
    Effect.fromResult(addressFor(core, "connect", input)),
    (address) => core.once(connectOperation, () => tryConnect(core, address), dialling(address))
  )

export const finishConnect = (core: Core): Effect.Effect<void, ConnectError> =>
  Effect.suspend(() => {
    const address = dialled.get(core)
    if (address === undefined) {
      return core.call(connectOperation, () => core.remoteAddress === undefined ? "EINVAL" : undefined)
    }
    return core.retry(connectOperation, () => {
      const errno = core.handle.finishConnect?.()
      if (errno !== "EAGAIN") dialled.delete(core)
      return errno ?? core.establish(address)
    }, { details: dialling(address) })
  })

export const connect = (core: Core, input: Address.Input): Effect.Effect<void, ConnectError> =>
  Effect.flatMap(Effect.fromResult(addressFor(core, "connect", input)), (address) =>
    Effect.flatMap(
      // A socket that is not yet connecting has no readiness to wait for.
      core.retry({ ...connectOperation, events: 0 }, () => tryConnect(core, address), { details: dialling(address) }),
      (connected) => connected ? Effect.void : finishConnect(core)
    ))
