/** A UDP socket on `node:dgram`. Node cannot stop receiving, so datagrams wait in a bounded queue of ours. */
import * as Effect from "#effect/Effect"
import { type Address, Driver } from "effect-sockets"
import { createSocket, type RemoteInfo, type Socket, type SocketOptions } from "node:dgram"
import { anyPort, fromNode, hostFor } from "../addresses.js"
import { attempt, errnoOf } from "../errno.js"
import { plain } from "../plain.js"
import { Watched } from "../watched.js"
import { defaultQueueSize, membershipStep, multicastInterfaceStep, type Step, udpOptions } from "./options.js"
import { connectsInName, hearsEveryError, makeHold, queuedSends, reordersSends } from "./quirks.js"
import { overhearSends } from "./send-status.js"

const { Failed, gather, lengthOf, MSG_PEEK, Readable, toIncoming, Writable } = Driver

/** What a datagram costs the queue besides its payload, so that empty ones are bounded too. */
const overhead = 256
/** Sends whose callback has not run yet. */
const maxUnconfirmed = reordersSends ? 64 : 1024
const largestDatagram = 65535
/** What is left of that after the headers that count towards it. */
const largestPayload = { ipv4: 65507, ipv6: 65527 }

/** Every host here is a literal. Answering at once also makes Node's bind, connect and send synchronous. */
const lookup: SocketOptions["lookup"] = (host, _, callback) => callback(null, host, host.includes(":") ? 6 : 4)

const isSame = (one: Address.Inet | undefined, other: Address.Inet): boolean =>
  one?.port === other.port && one.host === other.host

interface Arrival {
  readonly bytes: Uint8Array
  readonly address: Address.Inet | undefined
}

export class UdpHandle extends Watched implements Driver.Handle {
  readonly type = "datagram"
  readonly protocol = 17
  /** Made at the bind, since Node takes some options only then. */
  private socket: Socket | undefined = undefined
  private holdSocket: ((held: boolean) => void) | undefined = undefined
  /** The bind is under way. On Bun that lasts for a microtask. */
  private binding = false
  /** The peer of a connect that waits for the bind. */
  private dialled: Address.Inet | undefined = undefined
  private deferred: Array<Step> = []
  private readonly options = new Map<Driver.OptionName, number>()
  private remote: Address.Inet | undefined = undefined
  private readonly queue = new Set<Arrival>()
  private queuedSize = 0
  private drops = 0
  private unconfirmed = 0
  /** Those of the unconfirmed sends that wait for their turn. */
  private readonly waitingSends: Array<() => void> = []
  /** An error that came between calls. As in the kernel, the next send or receive reports it, once. */
  private pending: Driver.Errno | undefined = undefined
  private inputEnded = false
  private closed = false

  constructor(readonly family: "ipv4" | "ipv6") {
    super()
  }

  protected hold(held: boolean): void {
    this.holdSocket?.(held)
  }

  /** Binds. If it gives `EAGAIN`, `later` gets the outcome. */
  private open(address: Address.Inet, later: (errno: Driver.Errno | undefined) => void): Driver.Errno | undefined {
    const socket = createSocket({
      type: this.family === "ipv4" ? "udp4" : "udp6",
      reuseAddr: this.options.get("reuseAddress") === 1,
      ipv6Only: this.options.get("ipv6Only") === 1,
      lookup
    })
    const hold = makeHold(socket)
    let outcome: Driver.Errno | undefined = "EAGAIN"
    let report = (errno: Driver.Errno | undefined): void => void (outcome = errno)
    const settle = (failure?: Driver.Errno): void => {
      this.binding = false
      const errno = failure ?? (this.closed ? "EBADF" : attempt(() => this.deferred.forEach((step) => step(socket))))
      if (errno) {
        socket.close()
        return report(errno)
      }
      overhearSends(socket, (errno) => this.pending = errno)
      this.deferred = []
      this.socket = socket
      this.holdSocket = hold
      hold(this.watched !== 0)
      report(undefined)
    }
    socket.on("listening", () => settle()).on("message", (bytes, from) => this.arrived(bytes, from))
    socket.on("error", (error) => this.binding ? settle(errnoOf(error)) : this.heard(error))
    this.binding = true
    const thrown = attempt(() =>
      void socket.bind({ address: hostFor(this.family, address), port: address.port, exclusive: true })
    )
    if (thrown !== undefined) settle(thrown)
    report = later
    return outcome
  }

  /** The socket, bound to any port if it has none yet. After `EAGAIN`, the watcher hears when to ask again. */
  private bound(): Socket | Driver.Errno {
    if (this.socket !== undefined || this.binding) return this.socket ?? "EAGAIN"
    const errno = this.takePending() ?? this.open(anyPort(this.family), (errno) => {
      this.pending = errno
      this.notify(Readable | Writable)
    })
    return errno ?? this.bound()
  }

  private heard(error: NodeJS.ErrnoException): void {
    const echo = hearsEveryError && error.syscall === "recvmsg" && (!this.remote || error.code === "EMSGSIZE")
    if (!echo) this.failed(error)
  }

  private failed(error: unknown): void {
    this.pending = errnoOf(error)
    if (this.socket !== undefined) this.notify(Readable | Writable | Failed)
  }

  private takePending(): Driver.Errno | undefined {
    const errno = this.pending
    this.pending = undefined
    return errno
  }

  private arrived(bytes: Buffer, from: RemoteInfo): void {
    const address = fromNode(from.address, from.port)
    if (connectsInName && this.remote !== undefined && !isSame(address, this.remote)) return
    const size = this.queuedSize + bytes.length + overhead
    if (this.queue.size > 0 && size > (this.options.get("receiveBufferSize") ?? defaultQueueSize)) this.drops++
    else {
      this.queuedSize = size
      // Deno's bytes are the start of a buffer of 64 KiB.
      this.queue.add({ bytes: bytes.length < bytes.buffer.byteLength ? new Uint8Array(bytes) : plain(bytes), address })
      this.notify(Readable)
    }
  }

  localAddress(): Address.Address | Driver.Errno {
    const info = attempt(() => this.socket?.address())
    return typeof info === "string" ? info : fromNode(info?.address, info?.port) ?? anyPort(this.family)
  }

  remoteAddress(): Address.Address | Driver.Errno {
    return this.remote ?? "ENOTCONN"
  }

  bind(address: Address.Address): Effect.Effect<void, Driver.Errno> {
    return Effect.callback((resume) => {
      const done = (errno: Driver.Errno | undefined): void => resume(errno ? Effect.fail(errno) : Effect.void)
      const fresh = this.socket === undefined && !this.binding && !this.closed
      const errno = fresh && address.family !== "unix" ? this.open(address, done) : "EINVAL"
      if (errno !== "EAGAIN") done(errno)
    })
  }

  connect(address: Address.Address): Driver.Errno | undefined {
    if (address.family === "unix" || address.port === 0) return "EINVAL"
    const socket = this.bound()
    this.dialled = socket === "EAGAIN" ? address : undefined
    if (typeof socket === "string") return socket === "EAGAIN" ? "EINPROGRESS" : socket
    return attempt(() => {
      if (this.remote !== undefined) socket.disconnect()
      this.remote = undefined
      socket.connect(address.port, hostFor(this.family, address))
      const peer = attempt(() => socket.remoteAddress())
      // It has failed, and the `error` event that says why is on its way.
      if (typeof peer === "string") return "EINPROGRESS"
      this.remote = fromNode(peer.address, peer.port)
      return undefined
    })
  }

  finishConnect(): Driver.Errno | undefined {
    const errno = this.dialled && this.connect(this.dialled)
    if (errno !== undefined) return errno === "EINPROGRESS" ? "EAGAIN" : errno
    return this.remote === undefined ? this.takePending() ?? "EAGAIN" : undefined
  }

  private get isFull(): boolean {
    if (this.binding || this.unconfirmed >= maxUnconfirmed) return true
    return this.unconfirmed > 0 && (queuedSends(this.socket) ?? 0) > 0
  }

  sendMessage(message: Driver.Outgoing, flags: number): number | Driver.Errno {
    const { address = this.remote } = message
    const { remote } = this
    if (flags !== 0 || message.control.length > 0) return "ENOTSUP"
    if (address === undefined) return "EDESTADDRREQ"
    if (address.family === "unix" || address.port === 0) return "EINVAL"
    if (remote !== undefined && !isSame(address, remote)) return "EISCONN"
    const size = lengthOf(message.payload)
    if (size > largestPayload[address.family]) return "EMSGSIZE"
    if (this.pending !== undefined || this.isFull) return this.takePending() ?? "EAGAIN"
    const socket = this.bound()
    if (typeof socket === "string") return socket
    // Node keeps the bytes if the system has no room for them yet.
    const copy = Buffer.allocUnsafe(size)
    gather(message.payload, copy)
    const errno = this.dispatch(socket, copy, address)
    // Bun's socket fails one send for each refusal that an earlier one met, whoever that was for.
    const stale = hearsEveryError && remote === undefined && errno === "ECONNREFUSED"
    return (stale ? this.dispatch(socket, copy, address) : errno) ?? size
  }

  private dispatch(socket: Socket, bytes: Buffer, address: Address.Inet): Driver.Errno | undefined {
    if (this.unconfirmed++ > 0 && reordersSends) this.waitingSends.push(() => this.hand(socket, bytes, address))
    else this.hand(socket, bytes, address)
    return this.takePending()
  }

  private hand(socket: Socket, bytes: Buffer, address: Address.Inet): void {
    if (this.remote === undefined) socket.send(bytes, address.port, hostFor(this.family, address), this.sent)
    else if (isSame(address, this.remote)) socket.send(bytes, this.sent)
    // It was for an earlier peer.
    else this.sent(null)
  }

  private readonly sent = (error: Error | null): void => {
    this.unconfirmed--
    this.waitingSends.shift()?.()
    if (this.closed) this.close()
    else if (error === null) this.notify(Writable)
    else this.failed(error)
  }

  sendMessages(messages: ReadonlyArray<Driver.Outgoing>, flags: number): number | Driver.Errno {
    for (const [index, message] of messages.entries()) {
      const result = this.sendMessage(message, flags)
      if (typeof result === "string") return index === 0 ? result : index
    }
    return messages.length
  }

  send(bytes: Uint8Array): number | Driver.Errno {
    return this.sendAll([bytes])
  }

  sendAll(payload: ReadonlyArray<Uint8Array>): number | Driver.Errno {
    return this.sendMessage({ payload, address: undefined, control: [] }, 0)
  }

  receiveMessages(request: Driver.ReceiveRequest): ReadonlyArray<Driver.Incoming> | Driver.Errno {
    if ((request.flags & ~MSG_PEEK) !== 0) return "ENOTSUP"
    if (this.pending !== undefined || this.queue.size === 0) {
      return this.takePending() ?? (this.inputEnded ? [] : "EAGAIN")
    }
    const messages: Array<Driver.Incoming> = []
    for (const arrival of this.queue) {
      const { address, bytes } = arrival
      if (request.flags === MSG_PEEK) return [toIncoming(request, 0, bytes.slice(), address)]
      this.queue.delete(arrival)
      this.queuedSize -= bytes.length + overhead
      if (messages.push(toIncoming(request, messages.length, bytes, address)) === request.count) break
    }
    return messages
  }

  private next(buffers: Driver.ReceiveRequest["buffers"]): Driver.Incoming | Driver.Errno | undefined {
    const messages = this.receiveMessages({ count: 1, maxSize: largestDatagram, buffers, controlSize: 0, flags: 0 })
    return typeof messages === "string" ? messages : messages[0]
  }

  read(): Uint8Array | Driver.Errno {
    const message = this.next(undefined)
    return typeof message === "string" ? message : message?.payload ?? new Uint8Array(0)
  }

  receive(buffer: Uint8Array): number | Driver.Errno {
    const message = this.next([[buffer]])
    return typeof message === "string" ? message : message?.size ?? 0
  }

  dropped(): number {
    return this.drops
  }

  available(): number {
    return this.queue.values().next().value?.bytes.length ?? 0
  }

  poll(): number {
    return (this.queue.size > 0 || this.inputEnded ? Readable : 0) | (this.isFull ? 0 : Writable) |
      (this.pending === undefined ? 0 : Failed)
  }

  shutdown(side: "read" | "write"): Driver.Errno | undefined {
    if (this.remote === undefined) return "ENOTCONN"
    if (side === "read") this.inputEnded = true
    return undefined
  }

  /** Takes a step now, or at the bind. */
  private apply(step: Step | Driver.Errno): Driver.Errno | undefined {
    const { socket } = this
    if (typeof step === "string") return step
    return socket === undefined ? void this.deferred.push(step) : attempt(() => void step(socket))
  }

  getOption(name: Driver.OptionName): number | Driver.Errno {
    const { socket } = this
    const { get, initial } = udpOptions[name] ?? {}
    return socket && get ? attempt(() => get(socket)) : this.options.get(name) ?? initial ?? "ENOTSUP"
  }

  setOption(name: Driver.OptionName, value: number): Driver.Errno | undefined {
    const option = udpOptions[name]
    if (option === undefined || (name === "ipv6Only" && this.family === "ipv4")) return "ENOTSUP"
    const { set } = option
    if (set === undefined && this.socket !== undefined && value !== this.getOption(name)) return "EINVAL"
    const errno = set && this.apply((socket) => set(socket, value))
    if (errno === undefined) this.options.set(name, value)
    return errno
  }

  setMembership(membership: Driver.Membership, joined: boolean): Driver.Errno | undefined {
    return this.apply(membershipStep(membership, joined))
  }

  setMulticastInterface(name: string): Driver.Errno | undefined {
    return this.apply(multicastInterfaceStep(this.family, name))
  }

  /** A datagram that Node has taken, and the system has not, goes out first. */
  close(): void {
    this.closed = true
    this.watched = 0
    this.queue.clear()
    if (this.socket === undefined) return
    this.hold(false)
    if ((queuedSends(this.socket) ?? this.unconfirmed) > 0) return
    this.socket.close()
    this.socket = undefined
  }
}
