import { type Effect, pipe, type Scope } from "#effect"
import { expectTypeOf, test } from "@effect/vitest"
import type { Connection, Listener, Network, SocketError } from "effect-sockets"
import { Handler, ProxyProtocol, Service, Tls } from "effect-sockets"
import { NodeActivation, NodeWorkers } from "effect-sockets/node"
import type { PlatformSocket } from "effect-sockets/platform"

interface Database {
  readonly database: true
}
declare const listener: Listener.Listener<"public">
declare const identity: Tls.Identity
declare const handler: (c: Connection.Connection) => Effect.Effect<number, "mine", Database>
type Wrapped<E> = (
  c: Connection.Connection
) => Effect.Effect<number, "mine" | SocketError.InvalidArgument | E, Database>

test("a combinator adds only its own errors, with the handler first or last", () => {
  expectTypeOf(Handler.idleTimeout(handler, "1 second")).toEqualTypeOf<Wrapped<SocketError.TimedOut>>()
  expectTypeOf(pipe(handler, Handler.idleTimeout("1 second"), Handler.limitPerPeer({ max: 1 })))
    .toEqualTypeOf<Wrapped<SocketError.TimedOut | SocketError.TooManyConnections>>()
  expectTypeOf(ProxyProtocol.handler(handler, { trusted: ["::1"] })).toEqualTypeOf<Wrapped<ProxyProtocol.AcceptError>>()
})

test("the innermost handler sees all that was added to its connection", () => {
  const served = Service.serve(
    listener.connections,
    ProxyProtocol.handler(
      Handler.limitPerPeer(
        Tls.handler(
          Handler.idleTimeout((c) => {
            expectTypeOf(c.source).toEqualTypeOf<"public">()
            expectTypeOf(c.proxyHeader).toEqualTypeOf<ProxyProtocol.Header>()
            expectTypeOf(c.tls).toEqualTypeOf<Tls.Session>()
            return handler(c)
          }, "1 minute"),
          { identity }
        ),
        { max: 8 }
      ),
      { trusted: ["::1"] }
    )
  )
  expectTypeOf(served).toEqualTypeOf<Effect.Effect<void, Listener.ConnectionsError, Database | Tls.Tls>>()
})

test("the combinators are middleware for a platform server", () => {
  const options = {
    middleware: (handle) => ProxyProtocol.handler(Handler.idleTimeout(handle, "1 minute"), { trusted: ["::1"] })
  } satisfies PlatformSocket.ServeOptions
  expectTypeOf(options).toExtend<PlatformSocket.ServeOptions>()
  expectTypeOf(Handler.limitPerPeer({ max: 1 })).toExtend<PlatformSocket.ServeOptions["middleware"]>()
  expectTypeOf(ProxyProtocol.handler({ trusted: ["::1"] })).toExtend<PlatformSocket.ServeOptions["middleware"]>()
})

test("the names of activated sockets become the listener's labels", () => {
  type Adopting<Name extends string> = Effect.Effect<
    NodeActivation.Activation<Name>,
    NodeActivation.AdoptError,
    Network.Network | Scope.Scope
  >
  expectTypeOf(NodeActivation.adopt(["public", "admin"])).toEqualTypeOf<Adopting<"public" | "admin">>()
  expectTypeOf(NodeActivation.adopt()).toEqualTypeOf<Adopting<string>>()
})

test("workers need no network of their own", () => {
  type Failure = SocketError.InvalidArgument | NodeWorkers.WorkerFailed
  expectTypeOf(NodeWorkers.make("worker.js")).toEqualTypeOf<Effect.Effect<NodeWorkers.Workers, Failure, Scope.Scope>>()
  expectTypeOf(NodeWorkers.run("worker.js")).toEqualTypeOf<Effect.Effect<never, Failure>>()
})

test("all four combinators stack in a pipe, and each meets what the handler needs", () => {
  const stacked = pipe(
    (c: Tls.Secured & ProxyProtocol.Relayed) => handler(c),
    Handler.idleTimeout("1 minute"),
    Tls.handler({ identity }),
    Handler.limitPerPeer({ max: 8 }),
    ProxyProtocol.handler({ trusted: ["::1"] })
  )
  expectTypeOf(Service.serve(listener.connections, stacked))
    .toEqualTypeOf<Effect.Effect<void, Listener.ConnectionsError, Database | Tls.Tls>>()
})
