/** What the tests of `PlatformSocket` share. */
import { Effect, Latch, Queue, type Scope } from "#effect"
import type * as Socket from "#effect/Socket"
import type * as SocketServer from "#effect/SocketServer"
import { logsFrom } from "#effect/test/logs"
import { failureOf, run, whereIs, writerOf } from "#effect/test/platform"
import { it } from "@effect/vitest"
import { Listener } from "effect-sockets"
import { PlatformSocket } from "effect-sockets/platform"
import { SimNetwork, VirtualClock } from "effect-sockets/testing"
import { text } from "./connected.js"

/** A server's address, as text that can be dialled. */
export const targetOf = ({ address }: Pick<SocketServer.Service, "address">) => {
  const { host, path, port } = whereIs(address)
  return path === undefined ? `${host}:${port}` : `unix:${path}`
}

/** A dialling socket, its writer, and the listener that it dials. */
export const dialler = (options?: PlatformSocket.Options) =>
  Effect.gen(function*() {
    const listener = yield* Listener.listen("127.0.0.1:0")
    const socket = yield* PlatformSocket.make(listener.localAddress, options)
    return { listener, socket, write: yield* writerOf(socket) }
  })

/** Forks `run`, and gives its chunks as text. */
export const running = (socket: Socket.Socket) =>
  Effect.gen(function*() {
    const chunks = yield* Queue.unbounded<string>()
    const opened = yield* Latch.make()
    const fiber = yield* Effect.forkScoped(
      run(socket, (chunk) => Queue.offer(chunks, text(chunk)), Effect.asVoid(opened.open))
    )
    return { chunks, fiber, opened: opened.await }
  })

/** A platform error's reason, and the tag of its cause. */
export const reasonOf = (error: unknown) => {
  const { cause, reason } = failureOf(error)
  return `${reason} ${(cause as { readonly _tag?: string } | undefined)?._tag}`
}

export const echoSocket = (socket: Socket.Socket) =>
  Effect.scoped(Effect.flatMap(writerOf(socket), (write) => run(socket, write)))

type Body = (sim: SimNetwork.SimNetwork) => Effect.Effect<unknown, unknown, SimNetwork.Services | Scope.Scope>

/** Runs on the host `client`. */
export const simulated = (name: string, conditions: SimNetwork.Conditions, body: Body) =>
  it.live(
    name,
    () =>
      Effect.flatMap(
        SimNetwork.make({ seed: 1, ...conditions }),
        (sim) => Effect.provide(Effect.scoped(body(sim)), sim.host("client"))
      ).pipe(
        Effect.provide(logsFrom("Error")),
        VirtualClock.run
      )
  )
