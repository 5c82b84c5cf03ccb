/** Connected sockets for conformance tests, made from `Socket` alone. */
import { Effect, Stream } from "#effect"
import { Connection, Socket } from "effect-sockets"
import { repeatN } from "../support/effects.js"
import { socketPath } from "./harness.js"

/** The kinds of byte stream. */
export const transports = ["tcp", "unix"] as const
export type Transport = typeof transports[number]

/** A stream socket that has no address yet. */
export const unbound = (transport: Transport = "tcp") => Socket.make({ family: transport === "tcp" ? "ipv4" : "unix" })

/** A listening socket on loopback or on a fresh path, and its address. */
export const listening = (transport: Transport = "tcp") =>
  Effect.gen(function*() {
    const local = transport === "tcp" ? "127.0.0.1:0" : `unix:${yield* socketPath}`
    const listener = yield* unbound(transport)
    yield* listener.bind(local)
    yield* listener.listen()
    return { listener, address: yield* listener.localAddress }
  })

/** The dialling and the accepted end of one connection, as sockets. */
export const socketPair = (transport: Transport = "tcp") =>
  Effect.gen(function*() {
    const { address, listener } = yield* listening(transport)
    const client = yield* unbound(transport)
    yield* client.connect(address)
    const server = yield* listener.accept
    yield* listener.close
    return [client, server] as const
  })

/** The dialling and the accepted end of one connection. */
export const connectedPair = (transport: Transport = "tcp") =>
  Effect.flatMap(
    socketPair(transport),
    ([client, server]) => Effect.all([Connection.fromSocket(client), Connection.fromSocket(server)])
  )

/** UTF-8 as text. */
export const text = (bytes: Uint8Array) => new TextDecoder().decode(bytes)

/** All of the input, up to its end. */
export const readToEnd = (connection: Connection.Connection) =>
  Effect.map(Stream.runCollect(connection.stream), (chunks) => Buffer.concat([...chunks]))

/** All of the input, up to its end, as text. */
export const readText = (connection: Connection.Connection) => Effect.map(readToEnd(connection), text)

/** The tag of an effect's failure, or `"succeeded"`. */
export const outcomeOf = <A, E extends { readonly _tag: string }, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.match(effect, { onFailure: (error): string => error._tag, onSuccess: () => "succeeded" })

/** The value of a read that must not meet the end of input. */
export { some } from "../support/effects.js"

/** More than any driver's buffers hold, so that writing it to a peer that does not read must wait. */
export const flood = () => new Uint8Array(64 * 1024 * 1024)

/** Bytes that depend on their position and on `seed`, so that loss or reordering shows. */
export const patterned = (length: number, seed = 0) => {
  const bytes = new Uint8Array(length)
  for (let index = 0; index < length; index++) bytes[index] = Math.imul(index + seed, 0x9e3779b1) >>> 24
  return bytes
}

/** Forks an effect, and lets it run until it waits. */
export const started = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.tap(Effect.forkChild(effect), repeatN(Effect.yieldNow, 5))
