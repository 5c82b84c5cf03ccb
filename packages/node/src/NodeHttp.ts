/** HTTP/1.1 over this library's connections, as a client and as a server. Node's own `http` module speaks the protocol. */
import * as HttpClient from "@effect/platform/HttpClient"
import {
  type Client,
  type Connection,
  Network,
  ProxyResolver,
  Resolver,
  Service,
  SocketError,
  Tls
} from "effect-sockets"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type { IncomingMessage, Server, ServerResponse } from "node:http"
import { wrap } from "./internal/duplex/socket.js"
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

/**
 * A handler for `Service` that gives its connection to a `node:http` server, and ends when that is done with it. The
 * server need not listen: it is then told `listening` now and closed with the scope, since only between those does
 * Node enforce `headersTimeout` and `requestTimeout`.
 */
export const handler = (
  server: Server
): Effect.Effect<Service.Handler<Connection.Connection>, never, Scope.Scope> =>
  Effect.as(
    Effect.acquireRelease(
      Effect.sync(() => !server.listening && server.emit("listening")),
      (announced) => Effect.sync(() => announced && !server.listening && server.close())
    ),
    (connection) =>
      // Node destroys a socket with an error right after it has answered 400, and a reset would drop that answer.
      Effect.scoped(
        Effect.flatMap(
          wrap(connection, { allowHalfOpen: true, resetOnError: false }),
          (socket) =>
            Effect.async<void>((resume) => {
              socket.once("close", () => resume(Effect.void))
              server.emit("connection", socket)
            })
        )
      )
  )

/**
 * `Service.serve` with `handler`. A connection holds a worker for as long as it is kept alive. When the drain begins,
 * idle connections close at once, and the others as soon as their response has been sent.
 */
export const serve = <C extends Connection.Connection, E, R>(
  connections: Stream.Stream<C, E, R>,
  server: Server,
  options: Service.Options<C, never> = {}
): Effect.Effect<void, E | SocketError.InvalidArgument, Exclude<R, Scope.Scope>> =>
  Effect.scoped(Effect.gen(function*() {
    let draining = false
    const afterResponse = (): void => void (draining && server.closeIdleConnections())
    const onRequest = (_: IncomingMessage, response: ServerResponse): void => void response.once("close", afterResponse)
    yield* Effect.acquireRelease(
      Effect.sync(() => server.on("request", onRequest)),
      () => Effect.sync(() => server.off("request", onRequest))
    )
    const service = yield* Effect.forkScoped(Service.serve(connections, yield* handler(server), options))
    return yield* Effect.onInterrupt(Fiber.join(service), () =>
      Effect.sync(() => {
        draining = true
        server.closeIdleConnections()
      }))
  }))
