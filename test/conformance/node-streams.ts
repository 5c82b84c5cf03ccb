/** What the tests of Node's streams and HTTP share. */
import { Effect } from "#effect"
import { type Connection, Listener, Service, Tls } from "effect-sockets"
import { NodeHttp } from "effect-sockets/node"
import type { EventEmitter } from "node:events"
import { createServer, type RequestListener, type ServerOptions } from "node:http"
import { bothLoopbacks } from "../support/servers.js"

/** Starts to listen for an event now, and gives an Effect of its first value. */
export const next = <A = unknown>(emitter: EventEmitter, event: string) => {
  const value = new Promise<A>((resolve) => emitter.once(event, resolve))
  return Effect.promise(() => value)
}

/** A `node:http` server that is fed by a service, on loopback. `accepted` lists its connections. */
export const httpServer = (
  respond: RequestListener,
  options: ServerOptions & { readonly identity?: Tls.Identity } = {}
) =>
  Effect.gen(function*() {
    const { identity, ...rest } = options
    const listener = yield* Listener.listen(bothLoopbacks)
    const handle = yield* NodeHttp.handler(createServer(rest, respond))
    const accepted: Array<Connection.Connection> = []
    const service = yield* Service.make(listener.connections, (connection) => {
      accepted.push(connection)
      return identity === undefined ? handle(connection) : Tls.handler(handle, { identity })(connection)
    }, { onError: () => Effect.void })
    const address = listener.localAddress
    return { accepted, address, service, url: `${identity ? "https" : "http"}://localhost:${address.port}` }
  })

/** Answers with the method, the target and the body that it was sent. */
export const mirror: RequestListener = (request, response) => {
  const chunks: Array<Buffer> = []
  request.on("data", (chunk: Buffer) => chunks.push(chunk)).on("end", () => {
    const { headers, method, url } = request
    response.end(JSON.stringify({ method, url, headers, body: Buffer.concat(chunks).toString() }))
  })
}
