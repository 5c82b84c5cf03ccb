/** Node's keep-alive pool, on connections that `Client` dials. */
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Option from "#effect/Option"
import * as Redacted from "#effect/Redacted"
import type * as Scope from "#effect/Scope"
import { Client, ProxyResolver, type SocketError } from "effect-sockets"
import { createHash } from "node:crypto"
import { Agent, type ClientRequestArgs } from "node:http"
import { ConnectionSocket } from "../../../../node/src/internal/duplex/socket.js"

export type PooledSocket = ConnectionSocket<Client.Connected, Client.Requirements>

/** How a request gets its connection. */
export interface Way {
  /** Requests share connections only if this is the same. */
  readonly key: string
  readonly open: () => PooledSocket
}

type Arguments = ClientRequestArgs & { readonly way: Way }

/** The agent hands each request's options to these two methods, and a request's `way` is among them. */
export class Pool extends Agent {
  constructor(maxSockets: number, idleMillis: number) {
    super({ maxSockets, keepAlive: idleMillis > 0, timeout: Math.min(idleMillis, 2 ** 31 - 1) })
  }

  override getName(options?: ClientRequestArgs): string {
    return (options as Arguments).way.key
  }

  override createConnection(options: ClientRequestArgs): PooledSocket {
    return (options as Arguments).way.open()
  }
}

/** Tells routes apart by all that they hold, credentials included, and shows none of it. */
const fingerprint = (routes: ReadonlyArray<ProxyResolver.Route>): string =>
  routes.length === 1 && routes[0]?._tag === "Direct" ? "direct" : createHash("sha256").update(
    JSON.stringify(routes, function(this: Record<string, unknown>, key, value: unknown) {
      const original = this[key]
      return Redacted.isRedacted(original) ? Redacted.value(original) : value
    })
  ).digest("base64")

export interface Dialling {
  readonly options: Omit<Client.Options, "tls"> & { readonly tls?: Exclude<Client.Options["tls"], boolean> }
  readonly tunnel: boolean
  /** The resolver that was there when the client was made. */
  readonly fallback: Option.Option<ProxyResolver.Service>
  readonly owner: Scope.Scope
}

/**
 * The routes are looked up for every request, and not only for every dial: a connection that one request made directly
 * must not carry another that has to go through a proxy.
 */
export const wayTo = (
  url: URL,
  { fallback, options, owner, tunnel }: Dialling,
  runtime: Fibers.Runtime<Client.Requirements>
): Effect.Effect<Way, SocketError.ResolveError> =>
  Effect.flatMap(Effect.serviceOption(ProxyResolver.ProxyResolver), (provided) => {
    const secure = url.protocol === "https:"
    const uri = `${url.protocol}//${url.hostname}:${url.port === "" ? secure ? 443 : 80 : url.port}`
    const resolver = options.proxyResolver ?? Option.getOrUndefined(Option.orElse(provided, () => fallback))
    const lookup = options.enableProxy === false ? undefined : resolver?.lookup(uri)
    return Effect.map(lookup ?? Effect.succeed([ProxyResolver.direct]), (routes) => ({
      key: `${uri} ${fingerprint(routes)}`,
      open: () =>
        new ConnectionSocket<Client.Connected, Client.Requirements>(runtime, {
          allowHalfOpen: false,
          resetOnError: false
        }).dial(
          Client.connectToUri(uri, undefined, {
            ...options,
            proxyResolver: { lookup: () => Effect.succeed(routes) },
            // Most HTTP proxies allow CONNECT only to port 443, and want a plain request handed to them instead.
            applicationProxies: secure || tunnel ? [] : ["http"],
            tls: secure && { ...options.tls, alpn: ["http/1.1"] }
          }),
          owner
        )
    }))
  })
