import { Deferred, Effect, Queue } from "#effect"
import { type Address, Client, type Connection, Listener } from "effect-sockets"
import { some, text } from "./connected.js"

/** A listener, and a handler that reports each request and then waits for leave to answer it. */
export const desk = (options?: Listener.Options) =>
  Effect.gen(function*() {
    const listener = yield* Listener.listen("127.0.0.1:0", options)
    const calls = yield* Queue.unbounded<{ request: string; answer: Effect.Effect<unknown> }>()
    const handler = (connection: Connection.Connection) =>
      Effect.gen(function*() {
        const request = text(yield* some(connection.read))
        const leave = yield* Deferred.make<void>()
        yield* Queue.offer(calls, { request, answer: Deferred.succeed(leave, undefined) })
        yield* Deferred.await(leave)
        yield* connection.write(`re: ${request}`)
      })
    return { listener, calls, handler, call: (request: string) => calling(listener.localAddress, request) }
  })

export const calling = (address: Address.Address, request: string) =>
  Effect.tap(Client.connect(address), (client) => client.write(request))

/** Whether the server closed a connection without a word. With input unread, that is a reset. */
export const turnedAway = (client: Connection.Connection) =>
  client.read.pipe(
    Effect.map((read) => read._tag === "None"),
    Effect.catchTag("ConnectionReset", () => Effect.succeed(true))
  )
