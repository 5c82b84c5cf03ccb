/** What the tests of dialling share: a record of events, and proxies that play a part. */
import { Deferred, Effect } from "#effect"
import { Client, type Connection, Framing, ProxyResolver } from "effect-sockets"
import { some } from "../support/effects.js"
import { relay, serve } from "../support/servers.js"

/** An `onEvent`, what it has seen, and the state of each socket that it was shown. */
export const recorder = () => {
  const events: Array<Client.Event> = []
  const tags: Array<string> = []
  const onEvent = (event: Client.Event) =>
    Effect.sync(() => {
      events.push(event)
      tags.push(event._tag)
    })
  const states = Effect.suspend(() =>
    Effect.all(events.flatMap((event) => event._tag === "Connecting" ? [event.socket.state] : []))
  )
  return { events, tags, onEvent, states }
}

export const hex = (text: string) => Buffer.from(text.replaceAll(" ", ""), "hex")

/** Dials with these proxies, and no others. */
export const through = (
  defaultProxy: ProxyResolver.Options["defaultProxy"],
  target: Client.Target,
  options?: Client.Options
) =>
  Effect.flatMap(
    ProxyResolver.make({ defaultProxy }),
    (proxyResolver) => Client.connect(target, { proxyResolver, ...options })
  )

/**
 * A proxy that answers whatever it hears with the next reply, and after the last one ends its output. `heard` is all
 * that the first client sent, once that client has closed.
 */
export const scripted = (...replies: ReadonlyArray<Uint8Array | string>) =>
  Effect.gen(function*() {
    const heard = yield* Deferred.make<Buffer>()
    const address = yield* serve((client) => {
      const chunks: Array<Uint8Array> = []
      const hear = Effect.map(some(client.read), (chunk) => chunks.push(chunk))
      return Effect.forEach(replies, (reply) => Effect.andThen(hear, client.write(reply))).pipe(
        Effect.andThen(client.endWrite),
        Effect.andThen(Effect.forever(hear)),
        Effect.ensuring(Deferred.complete(heard, Effect.sync(() => Buffer.concat(chunks))))
      )
    })
    return { at: address.toString(), heard }
  })

/** The handler of an HTTP proxy that opens any tunnel. */
export const tunnel = (client: Connection.Connection) =>
  Effect.gen(function*() {
    const head = yield* some(Framing.delimited(client, "\r\n\r\n").read)
    const target = yield* Client.connect(Buffer.from(head).toString().split(" ")[1]!, { enableProxy: false })
    yield* client.write("HTTP/1.1 200 OK\r\n\r\n")
    yield* relay(client, target)
  })
