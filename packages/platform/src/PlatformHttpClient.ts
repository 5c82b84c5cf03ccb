/** Effect's `HttpClient`, speaking HTTP/1.1 through Node's own `http` module over this library's connections. */
import { requestError } from "#adapters/http-client"
import * as Context from "#effect/Context"
import type * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as HttpClient from "#effect/HttpClient"
import * as Layer from "#effect/Layer"
import type * as Scope from "#effect/Scope"
import { type Client, Network, ProxyResolver, Resolver, SocketError, Tls } from "effect-sockets"
import { millis } from "../../core/src/internal/input/arguments.js"
import { contentOf } from "./internal/http/content.js"
import { exchange } from "./internal/http/exchange.js"
import { Pool, wayTo } from "./internal/http/pool.js"

/** Options of the client. Those of a dial apply to each new connection, and not to the request as a whole. */
export interface Options extends Omit<Client.Options, "tls" | "type" | "applicationProxies"> {
  /** For `https:` URLs. The certificate is checked against the URL's host. */
  readonly tls?: Omit<Tls.ClientOptions, "alpn"> | undefined
  /** Reach `http:` URLs through an HTTP proxy with CONNECT too. By default the proxy is asked to forward them. */
  readonly tunnel?: boolean | undefined
  /** The most connections to one origin. Further requests wait for one. Unbounded by default. */
  readonly maxConnections?: number | "unbounded" | undefined
  /** How long an unused connection is kept: 4 s, or less if the server asks. At 0, none is. */
  readonly idleTimeout?: Duration.Input | undefined
}

const operation = "make an HTTP client"

const makePool = (
  { idleTimeout, maxConnections = "unbounded" }: Options
): Effect.Effect<Pool, SocketError.InvalidArgument> => {
  if (maxConnections !== "unbounded" && !(Number.isInteger(maxConnections) && maxConnections > 0)) {
    const detail = `maxConnections must be a count above 0, or "unbounded"; not ${maxConnections}`
    return Effect.fail(new SocketError.InvalidArgument({ operation, detail }))
  }
  return Effect.zipWith(
    Effect.fromResult(millis(operation, "idleTimeout", idleTimeout, 4000)),
    Fibers.runtime(),
    (idleMillis, runtime) => new Pool(maxConnections === "unbounded" ? Infinity : maxConnections, idleMillis, runtime)
  )
}

/**
 * An `HttpClient` that dials with `Client`, and keeps connections alive until the scope ends. A request goes by the
 * `ProxyResolver` that is provided to it, or else by the one that is provided here.
 *
 * A failed dial is Effect's error for a transport, whose `cause` is the typed error. An idempotent request is sent once
 * more if the kept connection that it took turns out to be closed. Interrupting a request closes its connection, and so
 * does a response that ends before the upload has. Bodies are not decompressed, and redirects are not followed.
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
      Effect.flatMap(Fibers.runtime(), (own) => {
        if (url.protocol !== "http:" && url.protocol !== "https:") {
          return Effect.fail(requestError(request, "InvalidUrl", new Error(`${url.protocol} is not http: or https:`)))
        }
        const runtime = Fibers.withServices(own, services)
        return wayTo(url, dialling, runtime).pipe(
          Effect.mapError((cause) => requestError(request, "Transport", cause)),
          Effect.zip(contentOf(request.body)),
          Effect.flatMap(([way, content]) => exchange({ request, content, url, signal, pool, way, runtime }))
        )
      })
    )
  })

/** `make`, as a Layer. */
export const layerWith = (
  options: Options
): Layer.Layer<HttpClient.HttpClient, SocketError.InvalidArgument, Client.Requirements> =>
  Layer.effect(HttpClient.HttpClient, make(options))

/** `make` with its defaults, as a Layer. */
export const layer: Layer.Layer<HttpClient.HttpClient, never, Client.Requirements> = Layer.orDie(layerWith({}))
