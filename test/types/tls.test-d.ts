import type { Effect } from "#effect"
import { type Connection, type Listener, Service, Tls } from "effect-sockets"
import { describe, expectTypeOf, it } from "vitest"

/** An Effect's result, the tags of its errors, and its requirements. */
declare const shape: <A, E extends { readonly _tag: string }, R>(effect: Effect.Effect<A, E, R>) => [A, E["_tag"], R]
declare const connection: Connection.Connection
declare const listener: Listener.Listener<"admin">
declare const identity: Tls.Identity

type Handshake =
  | "BadCertificate"
  | "Closed"
  | "ConnectionReset"
  | "InvalidArgument"
  | "SystemFailure"
  | "TimedOut"
  | "TlsFailed"

describe("Tls", () => {
  it("gives each handshake its own errors, and needs only Tls", () => {
    type Expected = [Connection.Connection & Tls.Secured, Handshake, Tls.Tls]
    expectTypeOf(shape(Tls.client(connection, { serverName: "a" }))).toEqualTypeOf<Expected>()
    expectTypeOf(shape(Tls.server(connection, { identity }))).toEqualTypeOf<Expected>()
    expectTypeOf(shape(Tls.checkServerOptions({ identity }))).toEqualTypeOf<[void, "InvalidArgument", Tls.Tls]>()
  })

  it("keeps a listener's label through a handler", () => {
    const served = Service.serve(
      listener.connections,
      Tls.handler((c) => {
        expectTypeOf(c.source).toEqualTypeOf<"admin">()
        expectTypeOf(c.tls).toEqualTypeOf<Tls.Session>()
        return c.close
      }, { identity })
    )
    expectTypeOf(shape(served)[2]).toEqualTypeOf<Tls.Tls>()
  })

  it("needs a name to check, and offers only safe waivers", () => {
    expectTypeOf<{ ca: string }>().not.toExtend<Parameters<typeof Tls.client>[1]>()
    expectTypeOf<Tls.Waiver>().toEqualTypeOf<"UnknownCa" | "BadIdentity" | "NotActivated" | "Expired">()
  })
})
