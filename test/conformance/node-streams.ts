/** What the tests of Node's streams and HTTP share. */
import { Effect } from "#effect"
import { Client, type Connection, Framing, Listener, Service, Tls } from "effect-sockets"
import { NodeDuplex, NodeHttp } from "effect-sockets/node"
import type { EventEmitter } from "node:events"
import { createServer, type RequestListener, type ServerOptions } from "node:http"
import { connect as connectTls, type ConnectionOptions } from "node:tls"
import { ca } from "../support/certificates.js"
import { bothLoopbacks } from "../support/servers.js"
import { some, started, text } from "./connected.js"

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

/** A server under `NodeHttp.serve`, on loopback. */
export const served = (server: Parameters<typeof NodeHttp.handler>[0], options?: Service.Options) =>
  Effect.gen(function*() {
    const listener = yield* Listener.listen("127.0.0.1:0")
    const serving = yield* started(NodeHttp.serve(listener.connections, server, options))
    return { listener, serving, connect: Client.connect(listener.localAddress) }
  })

/** The text of a request. */
export const get = (url: string, ...headers: Array<string>) =>
  [`GET ${url} HTTP/1.1`, "Host: a", ...headers, "\r\n"].join("\r\n")

/** Reads the head of a response. */
export const headOf = (connection: Connection.Connection) =>
  Effect.map(some(Framing.delimited(connection, "\r\n\r\n").read), text)

/** A client's TLS by Node, since that of the simulator is a model that cannot talk to `node:https`. */
export const secureByNode = (connection: Connection.Connection, options?: ConnectionOptions) =>
  Effect.gen(function*() {
    const socket = yield* NodeDuplex.fromConnection(connection)
    const secure = connectTls({ socket, ca, servername: "localhost", ...options })
    yield* next(secure, "secureConnect")
    return yield* NodeDuplex.toConnection(secure)
  })
