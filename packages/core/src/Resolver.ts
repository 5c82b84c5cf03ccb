/** Looks up names. `NodeNetwork.layer` and a simulated host each provide one, and a program may supply its own. */
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { AbsoluteName } from "./internal/names/absolute.js"
import type { ResolveError } from "./SocketError.js"

/** One SRV record (RFC 2782). A `target` of `.` or of nothing says that the service is not offered. */
export interface SrvRecord {
  readonly target: string
  readonly port: number
  readonly priority: number
  readonly weight: number
}

/** One look-up for both families, for a resolver whose answer is more than the sum of its two halves. */
export interface BothFamilies {
  /**
   * The `lookup` that this stands in for. It is used only while that is still the resolver's, so a wrapper such as
   * `{ ...resolver, lookup: mine }` is asked through `mine`.
   */
  readonly insteadOf: Service["lookup"]
  /**
   * The IP addresses of an ASCII name, as text, best first. It fails as `Service.lookup` does. With `toConnect`, it may
   * leave out a family that this host has no means to reach.
   */
  readonly lookup: (
    name: string,
    options: { readonly toConnect: boolean }
  ) => Effect.Effect<ReadonlyArray<string>, ResolveError>
}

/** What a resolver does. Every look-up can be interrupted at once. */
export interface Service {
  /**
   * The IP addresses of an ASCII name in one family, as text, best first. It fails with `NameNotFound` if there are
   * none, and with `ResolverFailure` if it could not find out.
   */
  readonly lookup: (name: string, family: "ipv4" | "ipv6") => Effect.Effect<ReadonlyArray<string>, ResolveError>
  /** The SRV records at a full name such as `_xmpp._tcp.example.com`, in no order. It fails as `lookup` does. */
  readonly lookupSrv: (name: string) => Effect.Effect<ReadonlyArray<SrvRecord>, ResolveError>
  /** The port of a service name such as `https`. */
  readonly lookupPort: (service: string, protocol: "tcp" | "udp") => Effect.Effect<Option.Option<number>>
  /** Asked where either family would do. Without it, `lookup` is asked for each, and a dial prefers IPv6. */
  readonly bothFamilies?: BothFamilies | undefined
}

/** The tag of the service. */
export class Resolver extends Context.Service<Resolver, Service>()("effect-sockets/Resolver") {}

/**
 * For a resolver that has a search list: whether the name that it is being asked for is complete as it stands. That is a
 * name with a final dot, or the target of an SRV record, which a dial passes without one.
 */
export const isAbsolute = (name: string): Effect.Effect<boolean> =>
  Effect.map(
    Effect.serviceOption(AbsoluteName),
    (absolute) => name.endsWith(".") || Option.getOrUndefined(absolute) === name.toLowerCase()
  )

const wellKnownPorts: ReadonlyMap<string, number> = new Map(Object.entries({
  "echo/tcp": 7,
  "echo/udp": 7,
  "ftp/tcp": 21,
  "ssh/tcp": 22,
  "telnet/tcp": 23,
  "smtp/tcp": 25,
  "domain/tcp": 53,
  "domain/udp": 53,
  "tftp/udp": 69,
  "http/tcp": 80,
  "www/tcp": 80,
  "pop3/tcp": 110,
  "ntp/udp": 123,
  "imap/tcp": 143,
  "snmp/udp": 161,
  "ldap/tcp": 389,
  "https/tcp": 443,
  "https/udp": 443,
  "submissions/tcp": 465,
  "syslog/udp": 514,
  "submission/tcp": 587,
  "ldaps/tcp": 636,
  "imaps/tcp": 993,
  "pop3s/tcp": 995,
  "socks/tcp": 1080,
  "mqtt/tcp": 1883,
  "mysql/tcp": 3306,
  "sip/tcp": 5060,
  "sip/udp": 5060,
  "xmpp-client/tcp": 5222,
  "xmpp-server/tcp": 5269,
  "mdns/udp": 5353,
  "postgresql/tcp": 5432,
  "amqp/tcp": 5672,
  "redis/tcp": 6379
}))

/** The port of a common service, in any letter case, from a small built-in table. It needs no system to ask. */
export const wellKnownPort = (service: string, protocol: "tcp" | "udp"): Option.Option<number> =>
  Option.fromNullishOr(wellKnownPorts.get(`${service.toLowerCase()}/${protocol}`))
