/** A listening socket. Node accepts every client at once, so those that nobody has asked for wait here, paused. */
import * as Effect from "#effect/Effect"
import * as Fibers from "#effect/fibers"
import type { Address, Driver } from "effect-sockets"
import { statSync } from "node:fs"
import { type AddressInfo, Server, type Socket } from "node:net"
import { dirname } from "node:path"
import { isPermitted } from "../permissions.js"
import { fromNode, hostFor, pathOf } from "./addresses.js"
import { attempt, errnoOf } from "./errno.js"
import { type ClosePath, listenOnPath } from "./socket-path.js"

/** How many clients may wait, unless `backlog` says otherwise. It is Linux's default for `somaxconn`. */
const defaultBacklog = 4096
/** Each system lowers this to its own maximum. */
const largestBacklog = 65535

/** Node stops reading as soon as a paused socket holds this many bytes. */
export const socketOptions = { allowHalfOpen: true, highWaterMark: 1, noDelay: true } as const

/** A client, and its address at a time when it was sure to have one. */
export interface Client {
  readonly socket: Socket
  readonly address: Address.Inet | undefined
}

const ignore = (): void => {}

export class Backlog {
  readonly server: Server = new Server({ ...socketOptions, pauseOnConnect: true })
  private readonly clients = new Set<Client>()
  private closePath: ClosePath | undefined = undefined
  private failure: Driver.Errno | undefined = undefined
  private abandon: (() => void) | undefined = undefined
  private limit = defaultBacklog

  constructor(private readonly family: Address.Family, onReady: () => void) {
    this.server.unref()
    this.server.on("connection", (socket) => {
      const address = fromNode(socket.remoteAddress, socket.remotePort)
      const gone = family !== "unix" && address === undefined
      if (gone || this.clients.size >= this.limit) return this.refuse(socket)
      this.clients.add({ socket: socket.unref(), address })
      onReady()
    })
    this.server.on("error", (error) => {
      this.failure = errnoOf(error)
      onReady()
    })
  }

  get isReady(): boolean {
    return this.clients.size > 0 || this.failure !== undefined
  }

  get address(): Address.Inet | undefined {
    const info = this.family === "unix" ? null : this.server.address() as AddressInfo | null
    return fromNode(info?.address, info?.port)
  }

  /** As on Linux, one more client than the backlog may wait. */
  resize(backlog: number | undefined): void {
    this.limit = backlog === undefined ? defaultBacklog : Math.min(backlog, largestBacklog) + 1
  }

  listen(
    address: Address.Address,
    { ipv6Only, mode }: { readonly ipv6Only: boolean; readonly mode: number | undefined }
  ): Effect.Effect<void, Driver.Errno> {
    const { server } = this
    // Without `exclusive`, a worker of node:cluster would ask its primary for the socket.
    const shared = { backlog: largestBacklog, exclusive: true }
    return Fibers.park((resume) => {
      const fail = (errno: Driver.Errno): void => resume(Effect.fail(errno))
      this.abandon = () => fail("EBADF")
      server.once("listening", () => resume(Effect.void))
      if (address.family !== "unix") {
        if (!isPermitted(address)) return fail("EACCES")
        server.once("error", (error) => fail(errnoOf(error)))
        return void server.listen({ ...shared, host: hostFor(this.family, address), port: address.port, ipv6Only })
      }
      const target = pathOf(address)
      if (typeof target === "string") return fail(target)
      // Node reports a missing directory as EACCES.
      server.once("error", (error) => fail(attempt(() => void statSync(dirname(target.path))) ?? errnoOf(error)))
      const close = listenOnPath(server, (path) => server.listen({ ...shared, path }), target.path, mode)
      if (typeof close === "string") fail(close)
      else if (server.listening) this.closePath = close
    })
  }

  take(): Client | Driver.Errno {
    for (const client of this.clients) {
      this.clients.delete(client)
      return client
    }
    const errno = this.failure ?? "EAGAIN"
    this.failure = undefined
    return errno
  }

  close(ending: Driver.Ending): void {
    if (this.closePath === undefined) this.server.close()
    else this.closePath(ending !== "release")
    // Early versions of Node 20 go on with a `listen` that was under way at the close.
    this.server.on("listening", () => this.server.close())
    for (const { socket } of this.clients) this.refuse(socket)
    this.clients.clear()
    this.abandon?.()
  }

  private refuse(socket: Socket): void {
    socket.on("error", ignore)
    if (this.family === "unix") socket.destroy()
    else socket.resetAndDestroy()
  }
}
