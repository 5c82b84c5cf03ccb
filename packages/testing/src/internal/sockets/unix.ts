/**
 * A Unix socket of any type. Data moves at once, and links and faults of the network do not touch it. A path is only a
 * name on its host: there are no directories, permissions or descriptors.
 */
import type * as Effect from "#effect/Effect"
import { Address, Driver } from "effect-sockets"
import { Fifo } from "../fifo.js"
import { type Host, perHost } from "../net/host.js"
import type { World } from "../net/world.js"
import { Bytes, copyOf, Messages } from "./buffers.js"
import { timestamp } from "./control.js"
import { credentials, refuseControl } from "./credentials.js"
import { maxBacklog, SimSocket, toEffect } from "./socket.js"

/** A host's sockets, by the text of their addresses. A socket file that was left behind holds a closed socket. */
export const namesOf: (host: Host) => Map<string, UnixSocket> = perHost(() => new Map<string, UnixSocket>())

type Errno = Driver.Errno

export const nameOf = (address: Pick<Address.Unix, "kind" | "path">): string => `${address.kind} ${address.path}`

export class UnixSocket extends SimSocket {
  readonly kind = "unix"
  local: Address.Unix = Address.unnamed
  remote: Address.Unix | undefined = undefined
  protected readonly inbox: Bytes | Messages
  private peer: UnixSocket | undefined = undefined
  /** The sockets that found this one full. */
  private readonly blocked = new Set<UnixSocket>()
  private backlog = 0
  private inputShut = false
  private outputShut = false
  private ended = false

  constructor(world: World, host: Host, type: Driver.SocketType) {
    super(world, host, "unix", type)
    this.inbox = type === "stream" ? new Bytes() : new Messages()
  }

  /** Makes each the other's peer. */
  join(other: UnixSocket): void {
    this.peer = other
    other.peer = this
    this.remote = other.local
    other.remote = this.local
  }

  peerCredentials(): Driver.Credentials | Errno {
    return this.peer === undefined ? "ENOTCONN" : credentials
  }

  private room(receiver: UnixSocket): number {
    const room = this.option("sendBufferSize") - receiver.inbox.used
    if (room <= 0 && receiver === this.peer) receiver.blocked.add(this)
    return room
  }

  protected readiness(): number {
    const unconnected = this.peer === undefined && this.type !== "datagram"
    return (this.inputShut || !this.inbox.empty ? Driver.Readable : 0) |
      (this.peer === undefined || this.outputShut || this.room(this.peer) > 0 ? Driver.Writable : 0) |
      (unconnected || (this.inputShut && this.outputShut) ? Driver.HungUp : 0)
  }

  protected bindTo(address: Address.Address): Errno | undefined {
    if (address.family !== "unix") return "EINVAL"
    let name = address
    // Linux answers a bind to no name with five hexadecimal digits in the abstract namespace.
    for (let n = 0; name.kind === "unnamed" || (name !== address && namesOf(this.host).has(nameOf(name))); n++) {
      name = Address.unsafeUnix("abstract", new TextEncoder().encode(n.toString(16).padStart(5, "0")))
    }
    if (namesOf(this.host).has(nameOf(name))) return "EADDRINUSE"
    if (this.local.kind !== "unnamed") return "EINVAL"
    namesOf(this.host).set(nameOf(this.local = name), this)
    return undefined
  }

  listen(backlog: number | undefined): Effect.Effect<void, Errno> {
    return toEffect(() => {
      if (this.type === "datagram") return "EOPNOTSUPP"
      const errno = this.local.kind === "unnamed" || this.peer !== undefined ? "EINVAL" : this.refusal("listen")
      if (errno !== undefined) return errno
      this.backlog = Math.min(backlog ?? maxBacklog, maxBacklog)
      this.clients ??= new Fifo()
      return undefined
    })
  }

  private find(address: Address.Address): UnixSocket | Errno {
    if (address.family !== "unix" || address.kind === "unnamed") return "EINVAL"
    const found = namesOf(this.host).get(nameOf(address))
    if (found === undefined) return address.kind === "path" ? "ENOENT" : "ECONNREFUSED"
    if (found.ended) return "ECONNREFUSED"
    if (found.type !== this.type) return address.kind === "path" ? "EPROTOTYPE" : "ECONNREFUSED"
    return found
  }

  private hears(sender: UnixSocket): boolean {
    return this.peer === undefined || this.peer === sender
  }

  /** A datagram socket that changes its peer loses what the old one sent, and that one is told. */
  private setPeer(peer: UnixSocket | undefined): void {
    const old = this.peer
    this.peer = peer
    this.remote = peer?.local
    if (old === undefined || old === peer || this.inbox.empty) return
    this.inbox.clear()
    if (old.peer === this) old.error = "ECONNRESET"
    this.consumed()
    old.changed()
  }

  protected connectTo(address: Address.Address): Errno | undefined {
    const found = this.find(address)
    if (typeof found === "string") return found
    if (this.type === "datagram") {
      if (!found.hears(this)) return "EPERM"
      this.setPeer(found)
      return undefined
    }
    if (found.clients === undefined || found.inputShut) return "ECONNREFUSED"
    if (found.clients.length > found.backlog) return "EAGAIN"
    if (this.peer !== undefined || this.listening) return this.listening ? "EINVAL" : "EISCONN"
    const server = new UnixSocket(this.world, this.host, this.type)
    server.local = found.local
    server.options = { receiveCredentials: found.option("receiveCredentials") }
    this.join(server)
    found.clients.push(server)
    found.changed()
    return undefined
  }

  protected transmit(vectors: ReadonlyArray<Uint8Array>, message?: Driver.Outgoing): number | Errno {
    const refused = refuseControl(message?.control ?? [])
    if (refused !== undefined) return refused
    const address = this.type === "seqpacket" ? undefined : message?.address
    if (address !== undefined && this.type === "stream") return this.peer === undefined ? "EOPNOTSUPP" : "EISCONN"
    const receiver = address === undefined ? this.peer ?? "ENOTCONN" : this.find(address)
    if (typeof receiver === "string") return receiver
    const size = Driver.lengthOf(vectors)
    if (this.type !== "stream" && size > this.option("sendBufferSize")) return "EMSGSIZE"
    if (this.type === "seqpacket" && this.error !== undefined) return this.takeError() ?? "EPIPE"
    if (this.outputShut) return "EPIPE"
    if (receiver.ended) {
      this.setPeer(undefined)
      return "ECONNREFUSED"
    }
    if (!receiver.hears(this)) return "EPERM"
    if (receiver.inputShut) return "EPIPE"
    const room = this.room(receiver)
    if (room <= 0 && (size > 0 || this.type !== "stream")) return receiver === this.peer ? "EAGAIN" : "ERETRY"
    const { inbox } = receiver
    const payload = copyOf(vectors, inbox instanceof Bytes ? Math.max(room, 0) : size)
    if (inbox instanceof Bytes) inbox.push(payload)
    else {
      const control = receiver.option("receiveTimestamp") ? [timestamp(this.world.time.now)] : []
      inbox.push({ payload, address: this.local.kind === "unnamed" ? undefined : this.local, control })
    }
    this.world.trace?.local(this.host, this.local, receiver.local, payload)
    receiver.changed()
    return payload.length
  }

  protected whenEmpty(): Errno | undefined {
    if (this.type === "datagram") return "EAGAIN"
    if (this.peer === undefined) return this.type === "stream" ? "EINVAL" : "ENOTCONN"
    return this.takeError() ?? (this.inputShut ? undefined : "EAGAIN")
  }

  protected consumed(): void {
    const senders = [...this.blocked]
    this.blocked.clear()
    for (const sender of senders) sender.changed()
  }

  protected shutDown(side: "read" | "write"): undefined {
    const [reader, writer] = side === "read" ? [this, this.counterpart] : [this.counterpart, this]
    if (reader !== undefined) reader.inputShut = true
    if (writer !== undefined) writer.outputShut = true
    this.counterpart?.changed()
  }

  /** The other end of a connection. A datagram socket's peer is told nothing. */
  private get counterpart(): UnixSocket | undefined {
    return this.type === "datagram" ? undefined : this.peer
  }

  protected end(ending: Driver.Ending | undefined): void {
    const { counterpart, host, local } = this
    this.ended = true
    this.dismissClients()
    if (counterpart !== undefined && (!this.inbox.empty || this.life === "unclaimed")) counterpart.error = "ECONNRESET"
    this.inbox.clear()
    this.shutDown("read")
    this.shutDown("write")
    this.consumed()
    const leavesFile = local.kind === "path" && (ending === "release" || ending === undefined)
    if (!leavesFile && namesOf(host).get(nameOf(local)) === this) namesOf(host).delete(nameOf(local))
    this.world.sockets.delete(this)
  }
}
