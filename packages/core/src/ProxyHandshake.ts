/**
 * What a client says to a proxy so that the connection leads on to somewhere else. The built-in protocols are values of
 * this type, and a client takes others through its `proxyHandshakes` option.
 */
import type * as Effect from "#effect/Effect"
import type { Connection } from "./Connection.js"
import * as negotiate from "./internal/tunnel/negotiate.js"
import type { Proxied } from "./ProxyResolver.js"
import type { SocketError } from "./SocketError.js"

/** The tunnel to ask for. */
export interface Request {
  /** The proxy at the other end of the connection, with its credentials. Its user name holds no CR, LF or NUL. */
  readonly proxy: Proxied
  /** Where the tunnel should lead: an ASCII name, or an IP address with no brackets. It is safe in a header. */
  readonly host: string
  readonly port: number
}

/** One proxy protocol. */
export interface ProxyHandshake {
  /**
   * Asks for the tunnel, and leaves unread whatever follows the proxy's reply. It should bound what it reads. The
   * client sets its deadline, and closes the connection if it fails or is interrupted.
   *
   * The client passes on a `ProxyError`, `ConnectionRefused`, `HostUnreachable`, `NetworkUnreachable`, `NameNotFound`,
   * `TimedOut` or `InvalidArgument`, and reports any other failure as the cause of a `ProxyFailed`.
   */
  readonly negotiate: (connection: Connection, request: Request) => Effect.Effect<void, SocketError>
  /** Whether the client starts TLS with the proxy first. By default it does not. */
  readonly tls?: boolean | undefined
  /** For a protocol that carries no names: the family in which the client looks `host` up. By default it does not. */
  readonly resolveLocally?: "ipv4" | "ipv6" | undefined
}

/** SOCKS5, with a user name and password if the proxy has them. The proxy looks names up. It also serves `socks5h`. */
export const socks5: ProxyHandshake = { negotiate: negotiate.socks5 }

/** SOCKS4a, with a user name and never a password. The proxy looks names up. It cannot carry an IPv6 address. */
export const socks4a: ProxyHandshake = { negotiate: negotiate.socks4 }

/** SOCKS4, which is `socks4a` with names looked up here. */
export const socks4: ProxyHandshake = { ...socks4a, resolveLocally: "ipv4" }

/**
 * HTTP CONNECT, with the proxy's `headers`, and Basic authentication if it has both a user name and a password. Any 2xx
 * status opens the tunnel. A reply may have 64 KiB of headers, and come after 8 interim replies.
 */
export const http: ProxyHandshake = { negotiate: negotiate.http }

/** `http` inside TLS. */
export const https: ProxyHandshake = { ...http, tls: true }
