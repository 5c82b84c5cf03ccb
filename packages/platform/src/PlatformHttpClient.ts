/** Effect's `HttpClient`, speaking HTTP/1.1 through Node's own `http` module over this library's connections. */
import * as HttpClient from "@effect/platform/HttpClient"
import { type Client, Network, ProxyResolver, Resolver, SocketError, Tls } from "effect-sockets"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import { exchange, requestError } from "./internal/http/exchange.js"
import { Pool, wayTo } from "./internal/http/pool.js"

/** Options of the client. Those of a dial apply to each new connection, and not to the request as a whole. */
export interface Options extends Omit<Client.Options, "tls" | "type" | "applicationProxies"> {
  /** For `https:` URLs. The certificate is checked against the URL's host. */
  readonly tls?: Omit<Tls.ClientOptions, "alpn"> | undefined
  /** Reach `http:` URLs through an HTTP proxy with CONNECT too. By default the proxy is asked to forward them. */
  readonly tunnel?: boolean | undefined
  /** The most connections to one origin. Further requests wait for one. Unbounded by default. */
  readonly maxConnections?: number | "unbounded" | undefined
  /** How long an unused connection is kept, by Node's timers: 4 s, or less if the server asks. At 0, none is. */
  readonly idleTimeout?: Duration.DurationInput | undefined
}

const invalid = (detail: string): SocketError.InvalidArgument =>
  new SocketError.InvalidArgument({ operation: "make an HTTP client", detail })

const makePool = (
  { idleTimeout = "4 seconds", maxConnections = "unbounded" }: Options
): Effect.Effect<Pool, SocketError.InvalidArgument> => {
  if (maxConnections !== "unbounded" && !(Number.isInteger(maxConnections) && maxConnections > 0)) {
    return Effect.fail(invalid(`maxConnections must be a count above 0, or "unbounded"; not ${maxConnections}`))
  }
  const idle = Duration.decodeUnknown(idleTimeout)
  if (Option.isNone(idle) || (typeof idleTimeout === "number" && !(idleTimeout >= 0))) {
    return Effect.fail(invalid(`idleTimeout must be a duration, not ${JSON.stringify(idleTimeout)}`))
  }
  const maxSockets = maxConnections === "unbounded" ? Infinity : maxConnections
  return Effect.sync(() => new Pool(maxSockets, Duration.toMillis(idle.value)))
}

/**
 * An `HttpClient` that dials with `Client`, and keeps connections alive until the scope ends. A request goes by the
 * `ProxyResolver` that is provided to it, or else by the one that is provided here.
 *
 * A failed dial is a `RequestError` whose reason is `Transport` and whose `cause` is the typed error. An idempotent
 * request is sent once more if the idle connection that it took turns out to be closed. Interrupting a request closes
 * its connection. Bodies are not decompressed, and redirects are not followed.
 */
export const make = (
  options: Options = {}
): Effect.Effect<HttpClient.HttpClient, SocketError.InvalidArgument, Client.Requirements | Scope.Scope> =>
  Effect.gen(function*() {
    const pool = yield* makePool(options)
    const services = Context.pick(Network.Network, Resolver.Resolver, Tls.Tls)(
      yield* Effect.context<Client.Requirements>()
    )
    const fallback = yield* Effect.serviceOption(ProxyResolver.ProxyResolver)
    const dialling = { options, tunnel: options.tunnel === true, fallback, owner: yield* Effect.scope }
    return HttpClient.make((request, url, signal) =>
      Effect.flatMap(Effect.runtime(), (own) => {
        if (url.protocol !== "http:" && url.protocol !== "https:") {
          return Effect.fail(requestError(request, "InvalidUrl", new Error(`${url.protocol} is not http: or https:`)))
        }
        const runtime = Runtime.updateContext(own, Context.merge(services))
        return wayTo(url, dialling, runtime).pipe(
          Effect.mapError((cause) => requestError(request, "Transport", cause)),
          Effect.flatMap((way) => exchange({ request, url, signal, pool, way, runtime }))
        )
      })
    )
  })

/** `make`, as a Layer. */
export const layerWith = (
  options: Options
): Layer.Layer<HttpClient.HttpClient, SocketError.InvalidArgument, Client.Requirements> =>
  Layer.scoped(HttpClient.HttpClient, make(options))

/** `make` with its defaults, as a Layer. */
export const layer: Layer.Layer<HttpClient.HttpClient, never, Client.Requirements> = Layer.orDie(layerWith({}))
