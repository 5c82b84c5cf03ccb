/** Addresses from `getaddrinfo`. Without a family it is asked once for both, since the whole answer is what it orders. */
import * as Effect from "#effect/Effect"
import { Resolver } from "effect-sockets"
import * as dns from "node:dns"
import { networkInterfaces } from "node:os"
import { inHostsFile } from "./files.js"
import {
  addressOf,
  type Answer,
  ask,
  type Family,
  isLocalhost,
  loopback,
  notFound,
  unlessNumeric
} from "./questions.js"

const numbers = { ipv4: 4, ipv6: 6, both: 0 }

// No AI_ADDRCONFIG: it overlooks loopback, and so hides even addresses that the hosts file has.
const getaddrinfo = (name: string, family: Family | undefined, spelling: string = name): Answer<string> =>
  ask<dns.LookupAddress>(name, addressOf(family), (done) => {
    dns.lookup(spelling, { family: numbers[family ?? "both"], all: true, hints: 0 }, done)
  }).pipe(Effect.map((records) => [...new Set(records.map(({ address }) => address))]))

/** Whether this host has a network, and no IPv6 on it, as is usual in a container. */
const hasOnlyIpv4 = (): boolean => {
  try {
    const addresses = Object.values(networkInterfaces()).flatMap((list) => list ?? [])
    return addresses.some(({ internal }) => !internal) &&
      addresses.every(({ address, family }) => family === "IPv4" || address === "::1")
  } catch {
    // A sandbox may forbid the question.
    return false
  }
}

/**
 * As `net.connect` does on such a host, this does not wait for AAAA records, which some servers never send. Only `::1`
 * could be missed, and glibc gives that as 127.0.0.1 when it is asked for IPv4.
 */
const ipv4First = (name: string, spelling: string): Answer<string> =>
  Effect.flatMap(
    Effect.catchTag(getaddrinfo(name, "ipv4", spelling), "NameNotFound", () => Effect.succeed<Array<string>>([])),
    (found) =>
      found.length > 0 && !found.includes("127.0.0.1") ? Effect.succeed(found) : getaddrinfo(name, undefined, spelling)
  )

const fromSystem = (name: string, spelling: string, family: Family | undefined, toConnect: boolean): Answer<string> =>
  toConnect && hasOnlyIpv4() ? ipv4First(name, spelling) : getaddrinfo(name, family, spelling)

/** For a name that the hosts file has. Both families are asked for, since one that the file lacks would go on to DNS. */
const fromHostsFile = (name: string, family: Family | undefined): Answer<string> =>
  Effect.flatMap(getaddrinfo(name, undefined), (all): Answer<string> => {
    const found = all.filter((address) => family === undefined || address.includes(":") === (family === "ipv6"))
    return found.length > 0 ? Effect.succeed(found) : notFound(name, `it has no ${addressOf(family)}`)
  })

/** The hosts file can order the addresses of `localhost`, and can send a name under it anywhere. */
const localAddresses = (name: string, family: Family | undefined): Answer<string> =>
  Effect.gen(function*() {
    if (!(yield* inHostsFile(name))) return loopback(family)
    if (name.toLowerCase() !== "localhost") return yield* fromHostsFile(name, family)
    const listed = yield* Effect.orElseSucceed(fromHostsFile(name, family), () => [])
    return [...new Set([...listed.filter((address) => /^(?:127\.|::1$)/.test(address)), ...loopback(family)])]
  })

export const systemLookup = (name: string, family: Family | undefined, toConnect: boolean): Answer<string> =>
  isLocalhost(name) ?
    localAddresses(name.replace(/\.$/, ""), family) :
    unlessNumeric(name, family, () =>
      Effect.gen(function*() {
        const needsDot = typeof name === "string" && !name.endsWith(".") && (yield* Resolver.isAbsolute(name))
        // A final dot keeps the search list off a name. In glibc it keeps the hosts file off it too.
        if (needsDot && (yield* inHostsFile(name))) return yield* fromHostsFile(name, family)
        return yield* fromSystem(name, needsDot ? `${name}.` : name, family, toConnect)
      }))
