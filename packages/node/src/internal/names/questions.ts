/** What both resolvers share: the names that need no look-up, and Node's callbacks and errors as Effects. */
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Result from "#effect/Result"
import { Address, SocketError } from "effect-sockets"

export type Family = Address.Inet["family"]

export type Answer<A> = Effect.Effect<ReadonlyArray<A>, SocketError.ResolveError>

export type Callback<A> = (error: NodeJS.ErrnoException | null, records: ReadonlyArray<A>) => void

const operation = "resolve"

const noSuchName: ReadonlySet<string | undefined> = new Set(["ENOTFOUND", "ENODATA", "EBADNAME", "EAI_ADDRFAMILY"])

const reasons: ReadonlyMap<string | undefined, string> = new Map([
  ["EAI_AGAIN", "no DNS server gave an answer"],
  ["ETIMEOUT", "no DNS server answered in time"],
  ["ECONNREFUSED", "no DNS server could be reached"],
  ["EREFUSED", "the DNS server refused the query"],
  ["ESERVFAIL", "the DNS server reported a failure"]
])

export const refuse = (
  operation: string,
  value: unknown,
  why: string
): Effect.Effect<never, SocketError.InvalidArgument> =>
  Effect.fail(new SocketError.InvalidArgument({ operation, detail: `${JSON.stringify(value)?.slice(0, 300)} ${why}` }))

export const notFound = (name: string, detail: string): Answer<never> =>
  Effect.fail(new SocketError.NameNotFound({ operation, target: name, detail }))

export const addressOf = (family: Family | undefined): string =>
  family === undefined ? "address" : family === "ipv4" ? "IPv4 address" : "IPv6 address"

const isName = (name: unknown): boolean => typeof name === "string" && /^[\w.~-]{1,254}$/.test(name)

/** RFC 6761 section 6.3: `localhost` and the names under it are never sent to DNS. */
export const isLocalhost = (name: string): boolean => isName(name) && /(?:^|\.)localhost\.?$/i.test(name)

export const loopback = (family: Family | undefined): ReadonlyArray<string> =>
  family === undefined ? ["::1", "127.0.0.1"] : [family === "ipv4" ? "127.0.0.1" : "::1"]

/** Answers for an IP address, and for what only looks like one. A name is left to `lookup`. */
export const unlessNumeric = (
  name: string,
  family: Family | undefined,
  lookup: () => Answer<string>
): Answer<string> => {
  const literal = typeof name === "string" ? Result.getOrUndefined(Address.inet(name, 0)) : undefined
  if (literal !== undefined) {
    return literal.family === (family ?? literal.family)
      ? Effect.succeed([literal.host])
      : notFound(name, `it is no ${addressOf(family)}`)
  }
  // The C library would read `010.0.0.1` as 8.0.0.1, and `127.1` as 127.0.0.1, past any rule about addresses.
  return /^(?:(?:\d+|0x[\da-f]*)(?:\.|$)){1,4}$/i.test(name)
    ? refuse(operation, name, "is neither a name nor an IPv4 address of four plain numbers up to 255")
    : lookup()
}

/** Runs one look-up. `start` gives the way to cancel it, if it has one. */
export const ask = <A>(
  name: string,
  wanted: string,
  start: (done: Callback<A>) => Effect.Effect<void> | void
): Answer<A> =>
  !isName(name)
    ? refuse(operation, name, "is not a host name in ASCII")
    : Fibers.park((resume) =>
      start((error, records) => {
        if (error === null && records.length > 0) return resume(Effect.succeed(records))
        const details = { operation, target: name, errno: error?.code }
        resume(Effect.fail(
          error === null || noSuchName.has(error.code)
            ? new SocketError.NameNotFound({ ...details, detail: `it has no ${wanted}` })
            : new SocketError.ResolverFailure({ ...details, detail: reasons.get(error.code) ?? error.message })
        ))
      })
    )
