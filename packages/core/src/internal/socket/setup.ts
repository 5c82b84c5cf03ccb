/** Giving a socket an address or a peer. */
import * as Effect from "#effect/Effect"
import * as Result from "#effect/Result"
import { failureOf, successOf } from "#effect/results"
import type * as Scope from "#effect/Scope"
import * as Address from "../../Address.js"
import { type Errno, Readable, Writable } from "../../Driver.js"
import { Network } from "../../Network.js"
import type { AcceptError, BindError, ConnectError, Details, WouldBlock } from "../../SocketError.js"
import { type Checked, integer, invalid } from "../input/arguments.js"
import type { BindOptions } from "../types/socket.js"
import { Core } from "./core.js"
import { accepting, binding, connecting, isErrno } from "./errno.js"
import type { Operation } from "./link.js"
import { open, own } from "./opening.js"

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
/** A socket that is not yet connecting has no readiness to wait for. */
const beginOperation: Operation<ConnectError> = { ...connectOperation, events: 0 }

const dialling = (remoteAddress: Address.Address | undefined): Partial<Details> => ({
  remoteAddress,
  localAddress: undefined
})

/** Whether the socket is connected at once. */
const tryConnect = (core: Core, address: Address.Address): boolean | Errno => {
  if (core.handle.connect === undefined) return "ENOTSUP"
  // After a connect that ended in the background, Linux reports the next one as a success, whatever its address.
  if (core.isEstablished) return "EISCONN"
  if (core.dialled !== undefined) return "EALREADY"
  const errno = core.handle.connect(address)
  if (errno === undefined) core.establish(address)
  else if (errno === "EINPROGRESS") core.dialled = address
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
    const address = core.dialled
    if (address === undefined) {
      return core.call(connectOperation, () => core.remoteAddress === undefined ? "EINVAL" : undefined)
    }
    return core.retry(connectOperation, () => {
      const errno = core.handle.finishConnect?.()
      if (errno !== "EAGAIN") core.dialled = undefined
      return errno ?? core.establish(address)
    }, { details: dialling(address) })
  })

export const connect = (core: Core, input: Address.Input): Effect.Effect<void, ConnectError> => {
  const checked = addressFor(core, "connect", input)
  if (Result.isFailure(checked)) return Effect.fail(failureOf(checked))
  const address = successOf(checked)
  return Effect.flatMap(
    core.retry(beginOperation, () => tryConnect(core, address), { details: dialling(address) }),
    (connected) => connected ? Effect.void : finishConnect(core)
  )
}
