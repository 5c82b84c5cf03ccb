/**
 * Limits to put around a handler of `Service.serve`. Each takes the handler first, or last in a `pipe`.
 *
 * Past its limit a handler fails, and the service then closes the connection. Catch the error to say goodbye first.
 */
import * as Clock from "#effect/Clock"
import type * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Fiber from "#effect/Fiber"
import * as Fibers from "#effect/fibers"
import { dual } from "#effect/Function"
import * as Result from "#effect/Result"
import { inheritLogs } from "#effect/workers"
import type { Inet } from "./Address.js"
import type { Connection } from "./Connection.js"
import { integer, invalid, millis } from "./internal/input/arguments.js"
import { formatIp } from "./internal/input/ip.js"
import type { Core } from "./internal/socket/core.js"
import { counted } from "./internal/socket/errno.js"
import { forbidLending } from "./internal/socket/lending.js"
import { coreOf } from "./internal/views/connection.js"
import { steadyMillis, type Subscribe, until } from "./internal/wait/waiting.js"
import { type InvalidArgument, type TimedOut, TooManyConnections } from "./SocketError.js"

/** Options of `limitPerPeer`. */
export interface PeerLimit {
  /** The most connections that one peer may have in the handler at once. */
  readonly max: number
  /** How many leading bits of an IPv4 address make one peer: 32 by default. */
  readonly ipv4Prefix?: number | undefined
  /** The same for IPv6: 64 by default, since one host can use any address of its /64. */
  readonly ipv6Prefix?: number | undefined
}

/** Traffic is sampled, so that reads and writes pay nothing for the time-out. */
const samplesPerTimeout = 4

/** The handler's result, unless its connection is idle for `limit` first. */
const watch = <A, E>(core: Core, fiber: Fiber.Fiber<A, E>, limit: number): Effect.Effect<A, E | TimedOut> =>
  Clock.clockWith((clock) => {
    const ended: Subscribe = (wake) => Fibers.onEnd(fiber, wake)
    let traffic = -1
    let since = 0
    const look = (): Effect.Effect<A, E | TimedOut> => {
      if (core.closed || Fibers.poll(fiber) !== undefined) return Fiber.join(fiber)
      const now = steadyMillis(clock)
      if (traffic !== core.input.count + core.output.count) since = now
      traffic = core.input.count + core.output.count
      const left = since + limit - now
      return left > 0
        ? Effect.flatMap(until(ended, Math.min(left, limit / samplesPerTimeout)), look)
        : Effect.andThen(inheritLogs(fiber), core.failTimedOut("wait for traffic", limit))
    }
    return look()
  })

/**
 * Interrupts the handler, and fails with `TimedOut`, once it has neither read nor written a byte for `timeout`. That is
 * noticed up to a quarter of `timeout` late, and never early. Time in which the handler does something else counts as
 * idle, unless it has closed the connection. A `timeout` of zero gives `InvalidArgument`.
 *
 * It samples the connection's byte counts, so it costs a read or a write nothing. Unlike a socket's time-out, it lets a
 * read wait for as long as output flows.
 */
export const idleTimeout: {
  (timeout: Duration.Input): <C extends Connection, A, E, R>(
    handler: (connection: C) => Effect.Effect<A, E, R>
  ) => (connection: C) => Effect.Effect<A, E | InvalidArgument | TimedOut, R>
  <C extends Connection, A, E, R>(
    handler: (connection: C) => Effect.Effect<A, E, R>,
    timeout: Duration.Input
  ): (connection: C) => Effect.Effect<A, E | InvalidArgument | TimedOut, R>
} = dual(2, <C extends Connection, A, E, R>(
  handler: (connection: C) => Effect.Effect<A, E, R>,
  timeout: Duration.Input
) => {
  const operation = "limit idle time"
  const checked = Result.flatMap(
    millis(operation, "timeout", timeout, 0),
    (limit) => limit > 0 ? Result.succeed(limit) : invalid(operation, "timeout must be more than zero")
  )
  return (connection: C) =>
    Effect.flatMap(
      Effect.fromResult(checked),
      (limit) =>
        limit === Infinity ? handler(connection) : Effect.acquireUseRelease(
          Effect.forkChild(Effect.interruptible(Effect.suspend(() => {
            forbidLending(coreOf(connection))
            return handler(connection)
          }))),
          (fiber) => watch(coreOf(connection), fiber, limit),
          Fiber.interrupt
        )
    )
})

/** RFC 6052 section 2.1: behind a translator, every IPv4 client has an address in 64:ff9b::/96. */
const translated = [0, 0x64, 0xff, 0x9b, 0, 0, 0, 0, 0, 0, 0, 0]

const networkOf = (address: Inet, prefixes: { readonly ipv4: number; readonly ipv6: number }): string => {
  const bytes = translated.every((byte, index) => address.bytes[index] === byte)
    ? address.bytes.slice(12)
    : address.bytes
  const bits = bytes.length === 4 ? prefixes.ipv4 : prefixes.ipv6
  const network = bytes.map((byte, index) => byte & (0xff00 >> Math.max(0, Math.min(8, bits - index * 8))))
  return `${formatIp(network)}${address.zone === undefined ? "" : `%${address.zone}`}/${bits}`
}

/**
 * Fails with `TooManyConnections`, without running the handler, while `max` others from the same peer are in it. It goes
 * by `remoteAddress`, so put it inside `ProxyProtocol.handler`. Peers of a Unix socket are not limited, and an address
 * in NAT64's `64:ff9b::/96` counts as its IPv4 one.
 *
 * The counts belong to the handler that it gives: make that once, not for each connection. Only peers that are connected
 * now take memory.
 */
export const limitPerPeer: {
  (limit: PeerLimit): <C extends Connection, A, E, R>(
    handler: (connection: C) => Effect.Effect<A, E, R>
  ) => (connection: C) => Effect.Effect<A, E | InvalidArgument | TooManyConnections, R>
  <C extends Connection, A, E, R>(
    handler: (connection: C) => Effect.Effect<A, E, R>,
    limit: PeerLimit
  ): (connection: C) => Effect.Effect<A, E | InvalidArgument | TooManyConnections, R>
} = dual(2, <C extends Connection, A, E, R>(handler: (connection: C) => Effect.Effect<A, E, R>, limit: PeerLimit) => {
  const operation = "admit"
  const checked = Result.all({
    max: integer(operation, "max", limit.max, 1),
    ipv4: integer(operation, "ipv4Prefix", limit.ipv4Prefix ?? 32, 0, 32),
    ipv6: integer(operation, "ipv6Prefix", limit.ipv6Prefix ?? 64, 0, 128)
  })
  const counts = new Map<string, number>()
  const add = (peer: string, change: number): void => {
    const count = (counts.get(peer) ?? 0) + change
    if (count === 0) counts.delete(peer)
    else counts.set(peer, count)
  }
  return (connection: C) =>
    Effect.flatMap(Effect.fromResult(checked), ({ max, ...prefixes }) => {
      const { localAddress, remoteAddress } = connection
      if (remoteAddress.family === "unix") return handler(connection)
      const peer = networkOf(remoteAddress, prefixes)
      return Effect.uninterruptibleMask((restore): Effect.Effect<A, E | TooManyConnections, R> => {
        if ((counts.get(peer) ?? 0) >= max) {
          const detail = `${peer} already has ${max}`
          return Effect.fail(counted(new TooManyConnections({ operation, localAddress, remoteAddress, detail })))
        }
        add(peer, 1)
        return Effect.ensuring(restore(Effect.suspend(() => handler(connection))), Effect.sync(() => add(peer, -1)))
      })
    })
})
