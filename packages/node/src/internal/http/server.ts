/** Giving a connection to one of Node's HTTP servers, and following what the server does with it. */
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import * as Option from "#effect/Option"
import type * as Scope from "#effect/Scope"
import { Connection } from "effect-sockets"
import { subscribe, unsubscribe } from "node:diagnostics_channel"
import type { IncomingMessage, ServerResponse } from "node:http"
import type { ServerHttp2Session } from "node:http2"
import type { Server as NetServer, Socket } from "node:net"
import { Server as TlsServer, type TLSSocket } from "node:tls"
import { under } from "../duplex/layered.js"
import { showAddresses } from "../duplex/members.js"
import { secureMembers, sessionOf } from "../duplex/secured.js"
import { ConnectionSocket, prepareForLayers } from "../duplex/socket.js"
import { timersOf } from "../duplex/timers.js"
import { runtime } from "../runtime.js"
import { Conversation } from "./conversation.js"
import { Deadlines, type Limits } from "./deadlines.js"
import { LentSocket } from "./lent.js"

/** With the options that a server would apply to a client that it had accepted itself. */
type Server = NetServer & Limits & {
  readonly highWaterMark?: number
  readonly keepAlive?: boolean
  /** In seconds. */
  readonly keepAliveInitialDelay?: number
}

interface Client {
  readonly connection: Connection.Connection
  readonly conversation: Conversation
}

/** Marks a client's sockets, of either layer. An entry of a `WeakMap` would last until a full collection. */
const clientKey = Symbol("client")
type Marked = { [clientKey]?: Client }

const clientOf = (socket: unknown): Client | undefined => (socket as Marked | null | undefined)?.[clientKey]
const mark = (socket: object, client: Client): void => void ((socket as Marked)[clientKey] = client)

interface Exchange {
  readonly request: IncomingMessage
  readonly response: ServerResponse
  readonly socket: Socket
}

/**
 * A `request` listener would miss the requests that go to `checkContinue`, would be removed by libraries that take that
 * event over, and would switch an HTTP/2 server to its compatibility API. These channels tell of every request.
 */
const channels = Object.entries({
  "http.server.request.start": (message: unknown): void => {
    const { request, response, socket } = message as Exchange
    clientOf(socket)?.conversation.requested(request, response)
  },
  "http.server.response.finish": (message: unknown): void => {
    const { request, response, socket } = message as Exchange
    const conversation = clientOf(socket)?.conversation
    conversation?.answered(request, response)
    if (conversation?.raw instanceof LentSocket) conversation.raw.answered()
  }
})

let listeners = 0

/** Servers count as well as clients: V8 compiles Node's request path anew whenever a channel falls silent or wakes. */
const countListener = (change: 1 | -1): void => {
  listeners += change
  if (listeners === 0) channels.forEach(([name, listener]) => unsubscribe(name, listener))
  else if (listeners === 1 && change === 1) channels.forEach(([name, listener]) => subscribe(name, listener))
}

/** The client that a server is being told of. An HTTP/2 server makes its session in that very call. */
let arriving: Client | undefined

/** HTTP is about to be spoken on `socket`. */
const begin = (server: Server, client: Client, socket: Socket): void => {
  const { conversation, conversation: { raw, timers } } = client
  arriving = client
  if (!timers.virtual || !(raw instanceof ConnectionSocket)) return
  const deadlines = conversation.deadlines = new Deadlines(socket, server, timers)
  raw.onInput = () => deadlines.input()
}

function onSecure(this: Server, socket: TLSSocket): void {
  arriving = undefined
  const client = under(socket).map(clientOf).find((found) => found !== undefined)
  if (client === undefined) return
  const { raw } = client.conversation
  mark(socket, client)
  showAddresses(socket, client.connection)
  if (raw instanceof ConnectionSocket) {
    // The lower socket's timer follows Effect's clock, and sees a long write make progress.
    raw.on("timeout", () => socket.emit("timeout"))
    socket.setTimeout = (millis, onTimeout) => {
      raw.setTimeout(millis)
      return onTimeout === undefined ? socket : socket[millis > 0 ? "once" : "off"]("timeout", onTimeout)
    }
  }
  client.conversation.secured(socket)
  begin(this, client, socket)
  process.nextTick(() => arriving = undefined)
}

function onSession(this: Server, session: ServerHttp2Session): void {
  if (arriving === undefined) return
  const { connection, conversation } = arriving
  const tls = this instanceof TlsServer ? undefined : sessionOf(connection)
  if (tls !== undefined) Object.assign(session.socket, secureMembers(tls))
  conversation.multiplexed(session)
}

const openSocket = (
  server: Server,
  connection: Connection.Connection,
  loan: Option.Option<Connection.Loan>,
  fibers: Fibers.Runtime<never>
): Socket => {
  const { highWaterMark } = server
  if (Option.isSome(loan)) return new LentSocket(loan.value, connection, highWaterMark)
  // Node destroys a socket with an error right after it has answered 400, and a reset would drop that answer.
  return new ConnectionSocket(fibers, { allowHalfOpen: true, resetOnError: false, highWaterMark }).attach(connection)
}

const introduce = (server: Server, client: Client): void => {
  const { raw } = client.conversation
  if (server.keepAlive === true) raw.setKeepAlive(true, (server.keepAliveInitialDelay ?? 0) * 1000)
  mark(raw, client)
  if (!(server instanceof TlsServer)) begin(server, client, raw)
  try {
    server.emit("connection", raw)
  } finally {
    arriving = undefined
  }
}

/** Bun and Deno have no `net.Socket` on a descriptor that would be faster. */
const borrow = (connection: Connection.Connection): Effect.Effect<Option.Option<Connection.Loan>> =>
  runtime === "Node" ? Connection.lend(connection) : Effect.succeedNone

/** `Service.draining` as a callback, which a service provides by this key. */
class Drain extends Context.Service<Drain, { readonly onBegin: (wake: () => void) => () => void }>()(
  "effect-sockets/Service/CurrentDrain"
) {}

const surroundings = Effect.zip(Fibers.runtime(), Effect.serviceOption(Drain))

/** Ends when the server is done with the connection. If that is cut short in mid-answer, the client is reset. */
export const converse = (server: Server, connection: Connection.Connection): Effect.Effect<void> =>
  Effect.acquireUseRelease(
    Effect.zipWith(borrow(connection), surroundings, (loan, [fibers, drain]) => {
      const conversation = new Conversation(openSocket(server, connection, loan, fibers), timersOf(fibers))
      countListener(1)
      return { connection, conversation, unwatch: Option.getOrUndefined(drain)?.onBegin(() => conversation.drain()) }
    }),
    (client) =>
      Fibers.park<void>((resume) => {
        client.conversation.raw.once("close", () => resume(Effect.void))
        introduce(server, client)
      }),
    ({ conversation, unwatch }) =>
      Effect.suspend(() => {
        const { raw } = conversation
        const reset = raw.destroyed ? raw instanceof LentSocket && raw.wantsReset : conversation.isBusy
        countListener(-1)
        unwatch?.()
        return Effect.andThen(
          reset ? connection.socket.abort : Effect.void,
          Effect.andThen(Effect.sync(() => conversation.close()), connection.close)
        )
      })
  )

/** Has a server that does not listen behave as one that does, and gives the way to end that. */
const announce = (server: Server): () => void => {
  if (server.listening) return () => {}
  const heard = server.emit("listening")
  // Deno keeps no connection alive on a server that is not listening.
  if (runtime === "Deno") Object.defineProperty(server, "listening", { value: true, configurable: true })
  return () => {
    Reflect.deleteProperty(server, "listening")
    if (heard && !server.listening) server.close()
  }
}

/** How many handlers each server has, and what to do when the last has gone. */
const users = new WeakMap<Server, { count: number; readonly withdraw: () => void }>()

/** Readies a server for connections, until the scope ends. Several handlers may share one. */
export const adopt = (server: Server): Effect.Effect<unknown, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const use = users.get(server) ?? { count: 0, withdraw: announce(server) }
      users.set(server, use)
      if (use.count++ > 0) return use
      countListener(1)
      if (!server.listeners("session").includes(onSession)) {
        server.prependListener("secureConnection", onSecure).prependListener("session", onSession)
      }
      // Any server but a plain HTTP/1 one puts a layer on its sockets.
      if (server instanceof TlsServer || !("closeAllConnections" in server)) prepareForLayers()
      return use
    }),
    (use) =>
      Effect.sync(() => {
        if (--use.count > 0) return
        countListener(-1)
        users.delete(server)
        use.withdraw()
      })
  )
