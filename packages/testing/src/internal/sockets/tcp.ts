/**
 * A TCP socket: the handshake, the backlog, flow control, half-close, resets and keep-alive, with the errors that Linux
 * gives. There is no TIME_WAIT, no simultaneous open and no urgent data.
 */
import type * as Effect from "#effect/Effect"
import * as Equal from "#effect/Equal"
import { type Address, Driver } from "effect-sockets"
import type { SegmentKind } from "../../Trace.js"
import { Fifo } from "../fifo.js"
import type { IpFamily } from "../net/addresses.js"
import { type Host, perHost } from "../net/host.js"
import type { World } from "../net/world.js"
import { type Micros, millisecond, second, type Timer } from "../time/timers.js"
import { Bytes, copyOf, noBytes } from "./buffers.js"
import { InetSocket } from "./inet.js"
import { KeepAlive } from "./keep-alive.js"
import { choose, Ports } from "./ports.js"
import { maxBacklog, toEffect } from "./socket.js"
import { type Segment, type Sender, Wire } from "./wire.js"

const portsOf = perHost(() => new Ports<TcpSocket>())
/** The listeners among a host's ports, so that a SYN need not look through every connection on its port. */
const listenersOf = perHost(() => new Ports<TcpSocket>())

type Errno = Driver.Errno

const maxSegment = 32 * 1024
/** What Linux's `tcp_syn_retries` and `tcp_retries2` come to. */
const connectPatience = 127 * second
const sendPatience = 924_600 * millisecond

export class TcpSocket extends InetSocket implements Sender {
  readonly kind = "tcp"
  protected readonly inbox: Bytes = new Bytes()
  protected readonly ports: Ports<TcpSocket>
  private state: "new" | "syn sent" | "syn received" | "established" | "ended" = "new"
  private peer: TcpSocket | undefined = undefined
  private wire: Wire | undefined = undefined

  private backlog = 0
  /** Of a listener: the clients whose handshake is under way. */
  private handshakes = 0
  private listener: TcpSocket | undefined = undefined

  private readonly outbox = new Bytes()
  private sent = 0
  private received = 0
  /** How many bytes in all the peer has room for, and has been told that this side has. */
  private peerLimit = 0
  private ownLimit = 0
  private pumping = false
  private inputShut = false
  private outputShut = false
  private finSent = false
  private finReceived = false
  /** Closed by the program, and kept only to deliver its output. */
  private orphan = false
  private orderly = false
  lastHeard: Micros = 0
  private connectTimer: Timer | undefined = undefined
  private keepAlive: KeepAlive | undefined = undefined

  constructor(world: World, host: Host, family: IpFamily) {
    super(world, host, family, "stream")
    this.ports = portsOf(host)
  }

  get connected(): boolean {
    return this.state === "established"
  }

  override remoteAddress(): Address.Address | Errno {
    return this.connected ? super.remoteAddress() : "ENOTCONN"
  }

  protected readiness(): number {
    if (this.state === "new") return Driver.Writable | Driver.HungUp
    if (this.state === "syn sent") return 0
    // As on Linux, a writer is woken only for a good part of the buffer.
    const writable = this.outputShut || this.outbox.used <= this.option("sendBufferSize") * 2 / 3
    return (this.inputShut || !this.inbox.empty ? Driver.Readable : 0) | (writable ? Driver.Writable : 0) |
      (this.inputShut && this.outputShut ? Driver.HungUp : 0)
  }

  listen(backlog: number | undefined): Effect.Effect<void, Errno> {
    return toEffect(() => {
      const errno = this.state === "new" ? this.refusal("listen") : "EINVAL"
      if (errno !== undefined) return errno
      if (!this.listening && (!this.ensurePort() || this.ports.conflicts(this, this.local))) return "EADDRINUSE"
      this.backlog = Math.min(backlog ?? maxBacklog, maxBacklog)
      this.clients ??= new Fifo()
      listenersOf(this.host).add(this)
      return undefined
    })
  }

  protected connectTo(address: Address.Address): Errno | undefined {
    if (this.state === "syn sent") return "EALREADY"
    if (this.state !== "new" || this.listening) return "EISCONN"
    const target = this.usable(address)
    if (target === undefined) return "ENETUNREACH"
    if (!this.ensurePort()) return "EADDRNOTAVAIL"
    const route = this.world.route(this.host, this.local, target)
    if (typeof route === "string") return route
    const isTwin = (other: TcpSocket): boolean =>
      other.state !== "ended" && Equal.equals(other.remote, route.destination)
    if (this.ports.hearing(route.source).some(isTwin)) return "EADDRNOTAVAIL"
    this.state = "syn sent"
    this.attach(route.source, route.to, route.destination)
    this.emit("syn")
    const { time } = this.world
    // The wire sees only what is lost on the way there.
    if (this.state === "syn sent") this.connectTimer = time.at(time.now + this.patience, () => this.timedOut())
    return "EINPROGRESS"
  }

  private cancelConnectTimer(): void {
    if (this.connectTimer !== undefined) this.world.time.cancel(this.connectTimer)
    this.connectTimer = undefined
  }

  finishConnect(): Errno | undefined {
    return this.crashed ? "ECONNABORTED" : this.state === "syn sent" ? "EAGAIN" : this.takeError()
  }

  private attach(local: Address.Inet, to: Host, remote: Address.Inet): void {
    const { host, world } = this
    this.local = local
    this.remote = remote
    const path = world.links.path(host, local, to, remote)
    this.wire = new Wire(world, this, remote, path, world.links.path(to, remote, host, local))
  }

  private emit(kind: SegmentKind, payload: Uint8Array = noBytes): void {
    const { received, sent: offset } = this
    const limit = this.ownLimit = Math.max(this.ownLimit, this.room())
    this.sent += payload.length
    this.wire?.send({ kind, payload, offset, received, limit, joined: false })
  }

  private room(): number {
    return this.received - this.inbox.used + this.option("receiveBufferSize")
  }

  private emitOnce(kind: "reset" | "probe"): boolean {
    return this.wire?.sendOnce(kind, this.sent + Number(this.finSent), this.received) === true
  }

  get patience(): Micros {
    return this.option("userTimeout") * millisecond || (this.connected ? sendPatience : connectPatience)
  }

  probe(): boolean {
    return !this.connected || this.emitOnce("probe")
  }

  timedOut(): void {
    this.finish("ETIMEDOUT")
  }

  handOver(segment: Segment): boolean {
    if (segment.kind === "syn") return this.knock(segment)
    this.peer?.hear(segment)
    return true
  }

  /** This socket's SYN has reached the other host, which answers through a new socket. */
  private knock(syn: Segment): boolean {
    const { local, remote, wire, world } = this
    if (remote === undefined || wire === undefined) return true
    const { to } = wire.path
    const listener = choose(listenersOf(to).hearing(remote), local)
    // Linux takes one more than the backlog, and ignores the rest, which try again.
    if (listener !== undefined && (listener.clients?.length ?? 0) + listener.handshakes > listener.backlog) return false
    // The refusal may be lost, and then the SYN has to be sent again.
    if (listener === undefined && wire.back.dropsNext() !== undefined) return false
    const server = new TcpSocket(world, to, listener?.family ?? remote.family)
    server.attach(remote, this.host, local)
    server.peer = this
    this.peer = server
    if (listener === undefined) {
      server.finish(undefined)
      server.wire?.refuse()
      return true
    }
    server.options = { ...listener.options }
    server.portChosen = listener.portChosen
    server.listener = listener
    server.state = "syn received"
    server.peerLimit = syn.limit
    listener.handshakes++
    portsOf(to).add(server)
    server.emit("syn-ack")
    return true
  }

  private hear(segment: Segment): void {
    const { kind, payload } = segment
    if (kind === "reset") {
      return this.finish(this.state === "syn sent" ? "ECONNREFUSED" : this.finReceived ? "EPIPE" : "ECONNRESET")
    }
    if (this.state === "ended") {
      // After an orderly end, Linux's FIN_WAIT2 and TIME_WAIT take these quietly.
      if (!(this.orderly && (kind === "ack" || kind === "fin"))) this.answerWithReset(segment)
      return
    }
    this.lastHeard = this.world.time.now
    this.peerLimit = Math.max(this.peerLimit, segment.limit)
    if (this.state !== "established" && !this.establish()) return
    if (kind === "data") {
      // Nobody will ever read it (RFC 1122 section 4.2.2.13).
      if (this.orphan || (this.inputShut && this.outputShut)) return this.abort("ECONNRESET")
      this.received += payload.length
      this.inbox.push(payload)
    } else if (kind === "fin") this.finReceived = this.inputShut = true
    this.resume()
  }

  /** A reset that is lost is not sent again. The peer's retransmission asks for another. */
  private answerWithReset(segment: Segment): void {
    if (!this.emitOnce("reset") && segment.kind !== "ack") this.peer?.wire?.stall(segment)
  }

  private establish(): boolean {
    const { listener } = this
    if (listener !== undefined && !listener.listening) {
      this.abort(undefined)
      return false
    }
    this.state = "established"
    this.cancelConnectTimer()
    if (listener === undefined) this.emit("ack")
    else {
      this.leaveHandshakes()
      listener.clients?.push(this)
      listener.changed()
    }
    this.review()
    return this.connected
  }

  private leaveHandshakes(): void {
    if (this.listener !== undefined) this.listener.handshakes--
    this.listener = undefined
  }

  protected transmit(vectors: ReadonlyArray<Uint8Array>): number | Errno {
    if (this.state === "syn sent") return "EAGAIN"
    if (!this.connected || this.outputShut) return this.takeError() ?? "EPIPE"
    const room = this.option("sendBufferSize") - this.outbox.used
    if (room <= 0) return Driver.lengthOf(vectors) === 0 ? 0 : "EAGAIN"
    const bytes = copyOf(vectors, room)
    this.outbox.push(bytes)
    this.resume()
    if (!this.outbox.empty) this.review()
    return bytes.length
  }

  /** Sends what the peer has room for, and then the FIN. */
  resume(): void {
    if (this.pumping) return
    const { outbox, wire } = this
    this.pumping = true
    while (this.connected && !outbox.empty && this.sent < this.peerLimit && wire?.blocked === false) {
      this.emit("data", outbox.take(Math.min(this.peerLimit - this.sent, maxSegment)))
    }
    if (this.connected && this.outputShut && !this.finSent && outbox.empty) {
      this.finSent = true
      this.emit("fin")
    }
    this.pumping = false
    if (this.finSent && wire?.idle === true && (this.finReceived || this.orphan) && this.connected) {
      this.orderly = true
      this.finish(undefined)
    }
    this.changed()
  }

  protected whenEmpty(): Errno | undefined {
    if (this.state === "new") return "ENOTCONN"
    return this.finReceived ? undefined : this.takeError() ?? (this.inputShut ? undefined : "EAGAIN")
  }

  protected consumed(): void {
    const opened = this.room() - this.ownLimit
    if (this.connected && !this.finReceived && opened >= this.option("receiveBufferSize") / 2) this.emit("ack")
  }

  protected shutDown(side: "read" | "write"): Errno | undefined {
    if (this.listening) return side === "read" ? this.stopListening() : undefined
    if (this.state === "syn sent") return this.finish("ECONNRESET")
    if (!this.connected) return "ENOTCONN"
    if (side === "read") this.inputShut = true
    else this.outputShut = true
    this.resume()
    return undefined
  }

  private stopListening(): undefined {
    listenersOf(this.host).delete(this)
    this.dismissClients()
  }

  protected end(ending: Driver.Ending | undefined): void {
    this.stopListening()
    const unread = !this.inbox.empty
    this.inbox.clear()
    if (ending === undefined || !this.connected) this.finish(undefined)
    else if (ending === "reset" || unread) this.abort(undefined)
    else {
      this.orphan = this.inputShut = this.outputShut = true
      this.resume()
    }
    if (this.state === "ended") this.forget()
  }

  /** Ends the connection on this side, and sends a reset. */
  abort(error: Errno | undefined): void {
    this.finish(error)
    this.emitOnce("reset")
  }

  /** Ends the connection on both sides now, whatever lies between them. */
  sever(): void {
    for (const side of [this, this.peer]) side?.finish("ECONNRESET")
  }

  private finish(error: Errno | undefined): undefined {
    if (this.state === "ended") return
    this.state = "ended"
    this.error = error
    this.inputShut = this.outputShut = true
    this.outbox.clear()
    this.wire?.stop()
    this.leaveHandshakes()
    this.review()
    this.peer?.review()
    this.cancelConnectTimer()
    if (this.life !== "open") this.forget()
    else if (!this.portChosen) this.ports.delete(this)
    this.changed()
  }

  private forget(): void {
    this.ports.delete(this)
    this.world.sockets.delete(this)
  }

  override review(): void {
    const silent = this.connected &&
      (this.peer?.state === "ended" || (this.wire?.path.obstacle ?? this.wire?.back.obstacle) !== undefined)
    // A sender that waits for room probes the window, and so finds out too.
    if (silent && !this.outbox.empty) this.wire?.stall(undefined)
    if (silent && this.option("keepAlive") !== 0) this.keepAlive ??= new KeepAlive(this.world.time, this)
    else {
      this.keepAlive?.stop()
      this.keepAlive = undefined
    }
  }
}
