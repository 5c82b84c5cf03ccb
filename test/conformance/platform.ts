/** What the tests of `PlatformSocket` share. */
import { Effect, Latch, Queue } from "#effect"
import type * as Socket from "@effect/platform/Socket"
import type * as SocketServer from "@effect/platform/SocketServer"
import { Listener, PlatformSocket } from "effect-sockets"
import { text } from "./connected.js"

/** A server's address, as text that can be dialled. */
export const targetOf = ({ address }: SocketServer.SocketServer["Type"]) =>
  address._tag === "TcpAddress" ? `${address.hostname}:${address.port}` : `unix:${address.path}`

/** A dialling socket, its writer, and the listener that it dials. */
export const dialler = (options?: PlatformSocket.Options) =>
  Effect.gen(function*() {
    const listener = yield* Listener.listen("127.0.0.1:0")
    const socket = yield* PlatformSocket.make(listener.localAddress, options)
    return { listener, socket, write: yield* socket.writer }
  })

/** Forks `run`, and gives its chunks as text. */
export const running = (socket: Socket.Socket) =>
  Effect.gen(function*() {
    const chunks = yield* Queue.unbounded<string>()
    const opened = yield* Latch.make()
    const fiber = yield* Effect.forkScoped(
      socket.run((chunk) => Queue.offer(chunks, text(chunk)), { onOpen: opened.open })
    )
    return { chunks, fiber, opened: opened.await }
  })

/** A platform error's reason, and the tag of its cause. */
export const reasonOf = (error: { readonly reason: string; readonly cause?: unknown }) =>
  `${error.reason} ${(error.cause as { readonly _tag?: string } | undefined)?._tag}`

export const echoSocket = (socket: Socket.Socket) => Effect.scoped(Effect.flatMap(socket.writer, socket.run))
