/**
 * systemd's socket activation: sockets that the service manager opened, and passed on as descriptors 3 and up. Adopting
 * them needs the native driver.
 */
import * as Config from "#effect/Config"
import * as Effect from "#effect/Effect"
import { invalidSetting } from "#effect/parsing"
import type * as Scope from "#effect/Scope"
import { Datagram, Listener, type Network, Socket, SocketError } from "effect-sockets"
import { isMainThread } from "node:worker_threads"

/** The sockets that were passed, each in the order of its descriptor. A name is the unit's `FileDescriptorName`. */
export interface Activation<in out Name extends string = string> {
  /** Accepts from those that listen, with their names as `source`. More addresses can be added. */
  readonly listener: Listener.Listener<Name>
  /** The datagram sockets. */
  readonly datagrams: ReadonlyArray<{ readonly name: Name; readonly datagram: Datagram.SocketDatagram }>
  /** All of them, the connected one of a unit with `Accept=yes` included. Empty if the process was not activated. */
  readonly sockets: ReadonlyArray<{ readonly name: Name; readonly socket: Socket.Socket }>
}

/** How `adopt` can fail. */
export type AdoptError = Config.ConfigError | SocketError.Closed | SocketError.OpenError

const firstDescriptor = 3
const mostDescriptors = 65_536
const largestPid = 2 ** 31 - 1
const adoptedKey = Symbol.for("effect-sockets/NodeActivation/adopted")

/** A descriptor's number may be another file's once it has been closed, so this outlives every scope and Layer. */
const adopted = (globalThis as { [adoptedKey]?: Set<number> })[adoptedKey] ??= new Set<number>()

const variable = (name: string): Config.Config<string> => Config.withDefault(Config.String(name), "")

const malformed = (name: string, expected: string, text: string): Effect.Effect<never, Config.ConfigError> =>
  Effect.fail(invalidSetting(name, `expected ${expected}, not ${JSON.stringify(text.slice(0, 200))}`))

/** A variable that is unset or empty is 0. */
const count = (name: string, max: number): Effect.Effect<number, Config.ConfigError> =>
  Effect.flatMap(variable(name), (text) =>
    /^\d*$/.test(text.trim()) && Number(text) <= max
      ? Effect.succeed(Number(text))
      : malformed(name, `a whole number from 0 to ${max}`, text))

/** The descriptors that are meant for this process. */
const passed = Effect.gen(function*() {
  if ((yield* count("LISTEN_PID", largestPid)) !== process.pid) return []
  const length = yield* count("LISTEN_FDS", mostDescriptors)
  const text = length === 0 ? "" : yield* variable("LISTEN_FDNAMES")
  const names = text === "" ? Array.from({ length }, () => "unknown") : text.split(":")
  if (names.length !== length) return yield* malformed("LISTEN_FDNAMES", `${length} names, as LISTEN_FDS says`, text)
  return names.map((name, index) => ({ name, fd: firstDescriptor + index }))
})

const invalid = (detail: string): Effect.Effect<never, SocketError.InvalidArgument> =>
  Effect.fail(new SocketError.InvalidArgument({ operation: "adopt activated sockets", detail }))

const adoptOnce = (
  { fd, name }: { readonly fd: number; readonly name: string }
): Effect.Effect<Socket.Socket, SocketError.OpenError, Network.Network | Scope.Scope> =>
  Effect.uninterruptible(Effect.suspend(() => {
    if (!isMainThread) return invalid("only the main thread can")
    if (adopted.has(fd)) return invalid(`descriptor ${fd}, ${JSON.stringify(name)}, has been adopted before`)
    adopted.add(fd)
    return Effect.tapError(Socket.fromFd(fd), () => Effect.sync(() => adopted.delete(fd)))
  }))

/**
 * Takes over the sockets with the given names, or all of them. They close with the scope, which leaves the manager's
 * copies and socket files as they are. No child process inherits them.
 *
 * `LISTEN_PID`, `LISTEN_FDS` and `LISTEN_FDNAMES` are read through `Config`, and a malformed one is a `ConfigError`. If
 * they are absent, or for another process, the result is empty. Otherwise `InvalidArgument` is for a name that was not
 * passed, a descriptor that is no socket or has been adopted before, and a call from a worker thread.
 */
export const adopt = <const Name extends string = string>(
  names?: ReadonlyArray<Name>
): Effect.Effect<Activation<Name>, AdoptError, Network.Network | Scope.Scope> =>
  Effect.gen(function*() {
    const all = yield* passed
    const offered = new Set(all.map(({ name }) => name))
    const missing = names?.find((name) => !offered.has(name))
    if (all.length > 0 && missing !== undefined) {
      return yield* invalid(`none is named ${JSON.stringify(missing)}, only ${JSON.stringify([...offered])}`)
    }
    const isWanted = (entry: { fd: number; name: string }): entry is { fd: number; name: Name } =>
      names?.some((name) => name === entry.name) ?? true
    const sockets = yield* Effect.forEach(
      all.filter(isWanted),
      (entry) => Effect.map(adoptOnce(entry), (socket) => ({ name: entry.name, socket }))
    )
    const listener = yield* Listener.make<Name>()
    const datagrams: Array<Activation<Name>["datagrams"][number]> = []
    for (const { name, socket } of sockets) {
      if (socket.type === "datagram") datagrams.push({ name, datagram: yield* Datagram.fromSocket(socket) })
      else if ((yield* socket.state) === "listening") {
        yield* listener.addSocket(socket, ...[{ source: name }] as Listener.Labelled<Name>)
      }
    }
    return { listener, datagrams, sockets }
  })
