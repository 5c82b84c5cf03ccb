/** Looks up names. `NodeNetwork.layer` and a simulated host each provide one, and a program may supply its own. */
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type { ResolveError } from "./SocketError.js"

/** One SRV record (RFC 2782). A `target` of `.` or of nothing says that the service is not offered. */
export interface SrvRecord {
  readonly target: string
  readonly port: number
  readonly priority: number
  readonly weight: number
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
}

/** The tag of the service. */
export class Resolver extends Context.Tag("effect-sockets/Resolver")<Resolver, Service>() {}
