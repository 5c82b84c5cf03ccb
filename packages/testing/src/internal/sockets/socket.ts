/** What all simulated sockets share: readiness, options, planned failures, and the many forms of send and receive. */
import * as Effect from "#effect/Effect"
import type * as Fibers from "#effect/fibers"
import { type Address, Driver } from "effect-sockets"
import type { Fifo } from "../fifo.js"
import type { Host } from "../net/host.js"
import type { Resident, World } from "../net/world.js"
import type { Call } from "../types/network.js"
import { Bytes, type Inbox, noBytes } from "./buffers.js"
import { credentialsControl } from "./credentials.js"
import { defaultOption, hasOption, type Kind } from "./options.js"

type Errno = Driver.Errno

/** Linux's `somaxconn`. */
export const maxBacklog = 4096
const maxRead = 64 * 1024

/** After these failures of `accept` the client still waits; after any other it is gone. */
const shortages = /^E(MFILE|NFILE|NOBUFS|NOMEM)$/

export const toEffect = (call: () => Errno | undefined): Effect.Effect<void, Errno> =>
  Effect.suspend(() => {
    const errno = call()
    return errno === undefined ? Effect.void : Effect.fail(errno)
  })

export abstract class SimSocket implements Driver.Handle, Resident {
  abstract readonly kind: Kind
  abstract local: Address.Address
  abstract remote: Address.Address | undefined
  protected abstract readonly inbox: Inbox
  /** The clients of a listener. */
  protected clients: Fifo<SimSocket> | undefined = undefined

  /** `unclaimed` until a program opens or accepts it. A socket that only lingers counts as closed. */
  life: "unclaimed" | "open" | "closed" = "unclaimed"
  /** Its host crashed under it. */
  crashed = false
  cause: Error | undefined = undefined
  readonly waits: Set<{ readonly fiber: Fibers.FiberId; readonly operation: string }> = new Set()

  /** Linux's `sk_err`: the next call that looks at it reports it, once. */
  protected error: Errno | undefined = undefined
  protected options: Partial<Record<Driver.OptionName, number>> = {}
  private watched = 0
  private watcher: Driver.Watcher | undefined = undefined
  private notifying = false
  /** The bits that the watcher has heard of since anything changed. */
  private told = 0

  constructor(
    readonly world: World,
    readonly host: Host,
    readonly family: Address.Family,
    readonly type: Driver.SocketType
  ) {
    world.sockets.add(this)
  }

  /** The bits that hold now, besides `Failed`. */
  protected abstract readiness(): number
  protected abstract bindTo(address: Address.Address): Errno | undefined
  protected abstract connectTo(address: Address.Address): Errno | undefined
  protected abstract shutDown(side: "read" | "write"): Errno | undefined
  protected abstract transmit(vectors: ReadonlyArray<Uint8Array>, message?: Driver.Outgoing): number | Errno
  /** What a receive gives when nothing waits: an errno, or nothing at the end of input. */
  protected abstract whenEmpty(): Errno | undefined
  /** Called when the program has taken input. */
  protected abstract consumed(): void
  /** Gives up the socket's state. After a crash, `ending` is undefined and nobody is told. */
  protected abstract end(ending: Driver.Ending | undefined): void

  /** Called when an option, a link or a host has changed. */
  review(): void {}

  get protocol(): number {
    return this.kind === "tcp" ? 6 : this.kind === "udp" ? 17 : 0
  }

  get listening(): boolean {
    return this.clients !== undefined
  }

  /** Hands the socket to a program. */
  claim(): this {
    this.life = "open"
    this.world.sockets.add(this)
    return this
  }

  toString(): string {
    return `${this.kind} ${this.local.toString()}${this.remote === undefined ? "" : `->${this.remote.toString()}`}`
  }

  protected takeError(): Errno | undefined {
    const { error } = this
    this.error = undefined
    return error
  }

  /** Why a call fails before it begins, if it does. */
  protected refusal(call: Call, address?: Address.Address): Errno | undefined {
    if (this.crashed) return this.type === "datagram" ? "ENETDOWN" : "ECONNABORTED"
    return this.world.plannedFailure(this.host, call, this.type, address ?? this.remote, this.local)
  }

  poll(): number {
    if (this.crashed) return Driver.Readable | Driver.Writable | Driver.Failed | Driver.HungUp
    if (this.clients !== undefined) return this.clients.length > 0 ? Driver.Readable : 0
    return this.readiness() | (this.error === undefined ? 0 : Driver.Failed)
  }

  shouldWait(): boolean {
    return false
  }

  watch(events: number, watcher: Driver.Watcher): void {
    this.watched = events
    this.watcher = watcher
    this.planNotice()
  }

  private due(): number {
    return this.watched === 0 ? 0 : this.poll() & (this.watched | Driver.Failed | Driver.HungUp)
  }

  changed(): void {
    this.told = 0
    this.planNotice()
  }

  /** Telling the watcher is put off, so that no call of a program runs inside another. */
  private planNotice(): void {
    if (this.notifying || (this.due() & ~this.told) === 0) return
    this.notifying = true
    this.world.time.soon(this.notify)
  }

  private readonly notify = (): void => {
    this.notifying = false
    const events = this.due()
    this.told |= events
    if (events !== 0) this.watcher?.ready(events)
  }

  noteWait(fiber: Fibers.FiberId, operation: string): () => void {
    const wait = { fiber, operation }
    this.waits.add(wait)
    return () => this.waits.delete(wait)
  }

  noteLinger(): void {
    this.life = "closed"
  }

  option(name: Driver.OptionName): number {
    return this.options[name] ?? defaultOption(this.kind, name)
  }

  getOption(name: Driver.OptionName): number | Errno {
    return hasOption(this.kind, this.family, name) ? this.option(name) : "ENOPROTOOPT"
  }

  setOption(name: Driver.OptionName, value: number): Errno | undefined {
    const errno = hasOption(this.kind, this.family, name) ? this.refusal("setOption") : "ENOPROTOOPT"
    if (errno !== undefined) return errno
    if (name === "ipv6Only" && this.local.port !== 0) return "EINVAL"
    this.options[name] = value
    this.review()
    this.changed()
    return undefined
  }

  localAddress(): Address.Address {
    return this.local
  }

  remoteAddress(): Address.Address | Errno {
    return this.remote ?? "ENOTCONN"
  }

  isListening(): boolean {
    return this.listening
  }

  bind(address: Address.Address): Effect.Effect<void, Errno> {
    return toEffect(() => this.refusal("bind", address) ?? this.bindTo(address))
  }

  connect(address: Address.Address): Errno | undefined {
    const errno = this.refusal("connect", address) ?? this.connectTo(address)
    if (errno === "EINPROGRESS") this.world.noteSend(this.host, address, this.type)
    return errno
  }

  accept(): Driver.Handle | Errno {
    if (this.type === "datagram") return "EOPNOTSUPP"
    if (this.clients === undefined || this.crashed) return "EINVAL"
    const client = this.clients.at(0)
    if (client === undefined) return "EAGAIN"
    const errno = this.refusal("accept", client.remote)
    if (errno !== undefined && shortages.test(errno)) return errno
    this.clients.shift()
    if (errno === undefined) client.claim()
    else client.close("reset")
    return errno ?? client
  }

  /** Stops listening, and turns away the clients that were not accepted. */
  protected dismissClients(): void {
    const { clients } = this
    this.clients = undefined
    for (let client = clients?.shift(); client !== undefined; client = clients?.shift()) client.close("reset")
  }

  shutdown(side: "read" | "write"): Errno | undefined {
    const errno = this.refusal("shutdown") ?? this.shutDown(side)
    this.changed()
    return errno
  }

  send(bytes: Uint8Array): number | Errno {
    return this.sendAll([bytes])
  }

  sendAll(chunks: ReadonlyArray<Uint8Array>): number | Errno {
    return this.refusal("send") ?? this.noted(this.transmit(chunks), this.remote)
  }

  private noted(result: number | Errno, address: Address.Address | undefined): number | Errno {
    if (typeof result === "number") this.world.noteSend(this.host, address, this.type)
    return result
  }

  sendMessage(message: Driver.Outgoing, flags: number): number | Errno {
    if ((flags & Driver.MSG_OOB) !== 0 || (this.kind === "tcp" && message.control.length > 0)) return "EOPNOTSUPP"
    return this.refusal("send", message.address) ??
      this.noted(this.transmit([message.payload].flat(), message), message.address ?? this.remote)
  }

  sendMessages(messages: ReadonlyArray<Driver.Outgoing>, flags: number): number | Errno {
    for (const [index, message] of messages.entries()) {
      // An error that is reported once must be left for a call that can report it.
      if (index > 0 && (this.error !== undefined || this.host.failures.size > 0)) return index
      const result = this.sendMessage(message, flags)
      if (typeof result === "string") return index === 0 ? result : index
    }
    return messages.length
  }

  /** Why a receive gives nothing: an errno, or null at the end of input. */
  private whyNothing(): Errno | null | undefined {
    if (this.crashed) return this.refusal("receive")
    if (this.type !== "stream" && this.error !== undefined) return this.takeError()
    const nothing = this.inbox.empty ? this.whenEmpty() ?? null : undefined
    // A planned failure takes the place of input, not of a wait.
    return typeof nothing === "string" ? nothing : this.refusal("receive") ?? nothing
  }

  private take(limit: number): Uint8Array | Errno {
    const { inbox } = this
    const nothing = this.whyNothing()
    if (nothing !== undefined) return nothing ?? new Uint8Array(0)
    const bytes = inbox instanceof Bytes
      ? inbox.take(limit)
      : inbox.receive({ count: 1, maxSize: limit, buffers: undefined, controlSize: 0, flags: 0 })[0]?.payload
    this.consumed()
    return bytes ?? noBytes
  }

  read(): Uint8Array | Errno {
    return this.take(this.type === "stream" ? maxRead : Infinity)
  }

  receive(buffer: Uint8Array): number | Errno {
    const bytes = this.take(buffer.length)
    if (typeof bytes === "string") return bytes
    buffer.set(bytes)
    return bytes.length
  }

  receiveMessages(request: Driver.ReceiveRequest): ReadonlyArray<Driver.Incoming> | Errno {
    if ((request.flags & Driver.MSG_OOB) !== 0) return "EOPNOTSUPP"
    const nothing = this.whyNothing()
    if (nothing !== undefined) return nothing ?? []
    const messages = this.inbox.receive(request, this.option("receiveCredentials") ? [credentialsControl()] : [])
    this.consumed()
    return messages
  }

  available(): number | Errno {
    if (this.listening) return "EINVAL"
    return this.type === "datagram" ? this.inbox.next : this.inbox.total
  }

  close(ending: Driver.Ending): void {
    if (this.life === "open") this.life = "closed"
    this.watched = 0
    if (!this.crashed) this.end(ending)
  }

  crash(): void {
    this.crashed = true
    this.cause = new Error(`the host ${this.host.name} has crashed`)
    this.clients = undefined
    // The watcher hears of it last, so that an interruption of the host's programs reaches them first.
    this.notifying = true
    this.told = 0
    this.world.time.at(this.world.time.now, this.notify)
    this.end(undefined)
  }
}

export const socketsOf = (world: World): Array<SimSocket> =>
  [...world.sockets].filter((socket) => socket instanceof SimSocket)
