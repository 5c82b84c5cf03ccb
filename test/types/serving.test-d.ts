import { Effect, type Layer, type Scope, type Stream } from "#effect"
import { expectTypeOf, test } from "@effect/vitest"
import { type Address, type Connection, Listener, type Network, Service, type SocketError } from "effect-sockets"

type Label = "public" | "admin"
interface Database {
  readonly database: true
}
declare const listener: Listener.Listener<Label>
declare const handler: (c: Connection.Connection) => Effect.Effect<void, "mine", Database | Scope.Scope>

test("a listener's operations list only their own errors and requirements", () => {
  expectTypeOf(Listener.listen(":0"))
    .toEqualTypeOf<Effect.Effect<Listener.Bound, SocketError.BindError, Network.Network | Scope.Scope>>()
  expectTypeOf(listener.addAddress(":0", { source: "admin" }))
    .toEqualTypeOf<Effect.Effect<Address.Address, SocketError.BindError>>()
  expectTypeOf(listener.accept)
    .toEqualTypeOf<Effect.Effect<Listener.Accepted<Label>, SocketError.AcceptError, Scope.Scope>>()
  expectTypeOf<Stream.Error<typeof listener.connections>["_tag"]>()
    .toEqualTypeOf<"InvalidArgument" | "Unsupported" | "SystemFailure">()
})

test("a label is required, and must be one of the listener's", () => {
  expectTypeOf<Parameters<typeof listener.addAnyInetPort>>().toEqualTypeOf<[options: { readonly source: Label }]>()
})

test("a service has the handler's requirements, less its scope, and none of its errors", () => {
  expectTypeOf(Service.serve(listener.connections, handler))
    .toEqualTypeOf<Effect.Effect<void, Listener.ConnectionsError, Database>>()
  expectTypeOf(Service.make(listener.connections, handler)).toEqualTypeOf<
    Effect.Effect<Service.Service<Listener.ConnectionsError>, SocketError.InvalidArgument, Database | Scope.Scope>
  >()
  expectTypeOf(Service.layer(listener.connections, handler))
    .toEqualTypeOf<Layer.Layer<never, SocketError.InvalidArgument, Database>>()
})

test("a chain has the errors and requirements of all its links", () => {
  const chain = Service.chain((c) => Effect.as(handler(c), false), (c) => Effect.as(c.write("hi"), true))
  expectTypeOf(chain).returns
    .toEqualTypeOf<Effect.Effect<boolean, "mine" | SocketError.WriteError, Database | Scope.Scope>>()
})
