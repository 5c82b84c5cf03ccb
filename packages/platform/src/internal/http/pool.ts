/** Node's keep-alive pool, on connections that `Client` dials. */
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Option from "#effect/Option"
import * as Redacted from "#effect/Redacted"
import type * as Scope from "#effect/Scope"
import { Client, ProxyResolver, type SocketError } from "effect-sockets"
import { createHash } from "node:crypto"
import { Agent, type ClientRequest, type ClientRequestArgs, type IncomingMessage } from "node:http"
import type { Duplex } from "node:stream"
import { ConnectionSocket } from "../../../../node/src/internal/duplex/socket.js"
import { noProxyOfItsOwn } from "./agent.js"

export type PooledSocket = ConnectionSocket<Client.Connected, Client.Requirements>

/** How a request gets its connection. */
export interface Way {
  /** Requests share connections only if this is the same. */
  readonly key: string
  readonly open: () => PooledSocket
}

type Arguments = ClientRequestArgs & { readonly way: Way }

/** A connection is given up this long before the server says that it will close it, as Node's own agent does. */
const marginMillis = 1000

/** The agent hands each request's options to `getName` and `createConnection`, and a request's `way` is among them. */
export class Pool extends Agent {
  readonly #idleMillis: number
  readonly #runtime: Fibers.Runtime<never>
  /** How long the server last said that it would keep each connection. */
  readonly #promised = new WeakMap<Duplex, number>()
  readonly #wakers = new WeakMap<Duplex, () => void>()

  constructor(maxSockets: number, idleMillis: number, runtime: Fibers.Runtime<never>) {
    super({ maxSockets, keepAlive: idleMillis > 0, ...noProxyOfItsOwn })
    this.#idleMillis = idleMillis
    this.#runtime = runtime
  }

  /** Notes a response's `Keep-Alive` header. */
  heed({ headers, socket }: IncomingMessage): void {
    const seconds = /\btimeout=(\d+)/i.exec(String(headers["keep-alive"]))?.[1]
    this.#promised.set(socket, Number(seconds ?? Infinity) * 1000)
  }

  closeIdle({ key }: Way): void {
    for (const socket of [...this.freeSockets[key] ?? []]) socket.destroy()
  }

  /** Node's own would time the connection by Node's timers. */
  override keepSocketAlive(socket: Duplex): boolean {
    const millis = Math.min(this.#idleMillis, (this.#promised.get(socket) ?? Infinity) - marginMillis)
    if (millis <= 0) return false
    const close = (): void => {
      if (this.#wakers.get(socket) === wake) socket.destroy()
    }
    const timer = millis === Infinity
      ? undefined
      : Fibers.runFork(this.#runtime, Effect.interruptible(Effect.map(Effect.sleep(millis), close)))
    const wake = (): void => {
      this.#wakers.delete(socket)
      socket.off("close", wake).off("data", close)
      if (timer !== undefined) Fibers.interruptSoon(timer)
    }
    this.#wakers.set(socket, wake)
    // Bytes that answer no request would be taken for the answer to the next one.
    socket.once("close", wake).once("data", close)
    ;(socket as PooledSocket).setKeepAlive(true, 1000)
    return true
  }

  override reuseSocket(socket: Duplex, request: ClientRequest): void {
    this.#wakers.get(socket)?.()
    super.reuseSocket(socket, request)
    // Deno sends a request with this mark again if its connection fails, even a POST.
    request.reusedSocket = false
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
