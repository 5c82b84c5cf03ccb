import { Deferred, Effect, Fiber } from "#effect"
import * as Fibers from "#effect/fibers"
import { expect } from "@effect/vitest"
import { Client, type Connection, Framing, Listener, Service, SocketError } from "effect-sockets"
import { repeatN } from "../support/effects.js"
import { readText, readToEnd, started } from "./connected.js"
import { onEachDriver } from "./harness.js"
import { clientOptions } from "./secured.js"

const serving = (handler: Service.Handler<Connection.Connection, unknown>) =>
  Effect.gen(function*() {
    const { connections, localAddress } = yield* Listener.listen("127.0.0.1:0")
    return { localAddress, service: yield* started(Service.serve(connections, handler, { drainTimeout: "1 minute" })) }
  })

onEachDriver("A service that is stopping", (test, driver) => {
  test("answers the frames that have come, under respond, and then says goodbye", () =>
    Effect.gen(function*() {
      const slow = yield* Deferred.make<void>()
      const { localAddress, service } = yield* serving((connection) => {
        const lines = Framing.lines(connection)
        const answer = (line: string) =>
          Effect.as(
            line === "slow" ? Effect.andThen(Deferred.succeed(slow, undefined), Service.draining) : Effect.void,
            line
          )
        return Effect.andThen(Framing.respond(lines, answer, { until: Service.draining }), lines.write("bye"))
      })
      const client = yield* Client.connect(localAddress)
      yield* Effect.andThen(client.write("slow\na\nb\nhalf"), Deferred.await(slow))
      yield* Fiber.interrupt(service)
      expect(yield* readText(client)).toBe("slow\na\nb\nbye\n")
    }))

  test("gives a transient error to a TLS client on which it hangs up", () =>
    Effect.gen(function*() {
      const { localAddress } = yield* serving((c) => Effect.andThen(c.read, c.write("")))
      const error = yield* Effect.flip(Client.connect(localAddress, { tls: clientOptions }))
      expect([error._tag, SocketError.isTransient(error)]).toEqual(["TlsFailed", true])
    }))

  if (driver !== "native") return

  test("waits until a slow client has what a finished handler wrote", () =>
    Effect.gen(function*() {
      const size = 200_000
      const written = yield* Deferred.make<void>()
      const { localAddress, service } = yield* serving((c) =>
        c.socket.setOptions({ sendBufferSize: size }).pipe(
          Effect.andThen(c.write(new Uint8Array(size))),
          Effect.andThen(Deferred.succeed(written, undefined))
        )
      )
      const client = yield* Client.connect(localAddress, { socketOptions: { receiveBufferSize: 16_384 } })
      yield* Deferred.await(written)
      const stopping = yield* started(Fiber.interrupt(service))
      yield* repeatN(Effect.yieldNow, 100)
      expect(Fibers.poll(stopping)).toBeUndefined()
      expect((yield* readToEnd(client)).length).toBe(size)
      yield* Fiber.join(stopping)
    }))
})
